// Goace is the benchmark's server on this library, with default settings unless
// a flag says otherwise.
package main

import (
	"context"
	"flag"
	"os"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/bench/internal/server"
	"github.com/goace/goace/bench/internal/trial"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

type echo struct{ svc.BaseHandler }

func (echo) HandleMessage(w *svc.Writer, msg []byte) error { return w.Send(msg) }

// blockEcho owns each message, where echo borrows it.
type blockEcho struct{ svc.BaseHandler }

func (blockEcho) HandleInput(c *svc.Conn, b *msgblock.Block) error { return c.Send(b) }

type hub struct {
	svc.BaseHandler
	members *svc.Group
}

func (h hub) HandleOpen(c *svc.Conn) error {
	if err := h.members.Join(c); err != nil {
		return err
	}
	return c.Send(msgblock.CopyString(trial.Greeting))
}

func (h hub) HandleMessage(w *svc.Writer, msg []byte) error { return h.members.Publish(w.Conn(), msg) }

type fileSender struct {
	svc.BaseHandler
	file *os.File
}

func (h fileSender) HandleMessage(w *svc.Writer, indexes []byte) error {
	for _, i := range indexes {
		if err := w.Conn().SendFile(h.file, int64(i)*trial.PieceSize, trial.PieceSize, nil); err != nil {
			return err
		}
	}
	return nil
}

type pooled struct {
	svc.BaseHandler
	workers *svc.Workers
}

func (h pooled) HandleInput(c *svc.Conn, b *msgblock.Block) error { return h.workers.Submit(c, b) }

func main() {
	var backend svc.Backend
	flag.TextVar(&backend, "engine", svc.Auto, "back end")
	busyPoll := flag.Duration("busy-poll", 0, "poll for this `duration` before sleeping")
	blocks := flag.Bool("blocks", false, "answer frames with HandleInput and Send")
	listen := func(addr string, h svc.Handler, cfg acceptor.Config) error {
		engine, err := svc.Start(svc.Config{Backend: backend, BusyPoll: *busyPoll})
		if err == nil {
			_, err = acceptor.Listen(engine, inetaddr.MustParse(addr), func() svc.Handler { return h }, cfg)
		}
		return err
	}
	framed := acceptor.Config{Conn: svc.ConnConfig{Framing: frame.LengthPrefix(trial.HeaderSize, nil)}}
	server.Main(map[trial.Mode]func(string) error{
		trial.Echo: func(addr string) error { return listen(addr, echo{}, acceptor.Config{}) },
		trial.Framed: func(addr string) error {
			if *blocks {
				return listen(addr, blockEcho{}, framed)
			}
			return listen(addr, echo{}, framed)
		},
		trial.Hub: func(addr string) error { return listen(addr, hub{members: svc.NewGroup(svc.GroupConfig{})}, framed) },
		trial.File: func(addr string) error {
			file, err := os.Open(*server.File)
			if err != nil {
				return err
			}
			return listen(addr, fileSender{file: file}, acceptor.Config{})
		},
		trial.Worker: func(addr string) error {
			reply := func(_ context.Context, c *svc.Conn, b *msgblock.Block) error { return c.Send(b) }
			return listen(addr, pooled{workers: svc.NewWorkers(server.Workers, reply)}, framed)
		},
		trial.TLS: func(addr string) error {
			secure, err := server.TLS()
			if err != nil {
				return err
			}
			return listen(addr, echo{}, acceptor.Config{TLS: secure})
		},
	})
}
