// Echo sends every byte that it receives back to its sender.
//
//	go run ./examples/echo
//	go run ./examples/echo -frames -busy-poll 200us
//	go run ./examples/echo -engine epoll -idle 1m -cert cert.pem -key key.pem
//	go run ./examples/echo -frames -memory-budget 67108864 -frame-timeout 10s -debug-addr 127.0.0.1:6060
//
// After SIGINT or SIGTERM it stops accepting, sends its queued output, and exits.
package main

import (
	"errors"
	"flag"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/examples/internal/serve"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/svc"
)

type echo struct{ svc.BaseHandler }

func (echo) HandleMessage(w *svc.Writer, msg []byte) error { return w.Send(msg) }

func main() {
	var cfg acceptor.Config
	options := serve.Flags()
	options.DebugFlag()
	flag.IntVar(&options.Loops, "loops", 0, "`number` of event loops (default GOMAXPROCS)")
	flag.DurationVar(&cfg.Conn.IdleTimeout, "idle", 0, "close a connection after this `duration` without traffic")
	flag.DurationVar(&options.BusyPoll, "busy-poll", 0, "poll for this `duration` before sleeping")
	flag.Int64Var(&options.MemoryBudget, "memory-budget", 0, "reset the connections that keep the most when all keep more than this many `bytes`")
	flag.DurationVar(&cfg.Conn.FrameTimeout, "frame-timeout", 0, "with -frames, close a connection whose frame is unfinished after this `duration`")
	frames := flag.Bool("frames", false, "echo whole frames, each with a 4-byte big-endian length")
	loadTLS := serve.TLSFlags()

	serve.Main(func() (err error) {
		if options.Loops < 0 || cfg.Conn.IdleTimeout < 0 {
			return errors.New("-loops and -idle cannot be negative")
		}
		if options.BusyPoll < 0 {
			return errors.New("-busy-poll cannot be negative")
		}
		if options.MemoryBudget < 0 || cfg.Conn.FrameTimeout < 0 {
			return errors.New("-memory-budget and -frame-timeout cannot be negative")
		}
		if cfg.Conn.FrameTimeout > 0 && !*frames {
			return errors.New("-frame-timeout needs -frames")
		}
		if *frames {
			cfg.Conn.Framing = frame.LengthPrefix(4, nil)
		}
		if cfg.TLS, err = loadTLS(); err != nil {
			return err
		}
		return options.Run(func(engine *svc.Engine, addr inetaddr.Addr) (inetaddr.Addr, error) {
			ln, err := acceptor.Listen(engine, addr, func() svc.Handler { return echo{} }, cfg)
			if err != nil {
				return addr, err
			}
			options.Monitor.AddAcceptor("echo", ln)
			return ln.Addr(), nil
		})
	})
}
