// Kv is a key-value store that speaks enough of the Redis protocol for redis-cli and
// redis-benchmark: PING, ECHO, GET, SET, DEL and INCR, inline or as arrays.
//
//	go run ./examples/kv
//	redis-cli -p 27015 set greeting hello
//	redis-benchmark -p 27015 -t ping,set,get,incr
//
// The protocol is a split function and a [svc.MessageHandler]. A client may pipeline any
// number of commands; while it leaves its replies unread, its next commands wait.
//
// A command may have -max-value plus 64 KiB, or 65,536 words, and an inline one 64 KiB; more is
// a protocol error. The store counts 96 bytes for each entry, and answers OOM at -max-memory.
// Input and replies are bounded for each client, so -max-clients bounds their total.
package main

import (
	"errors"
	"flag"
	"fmt"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/examples/internal/serve"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/monitor"
	"github.com/goace/goace/svc"
)

// maxMaxValue is Redis's own limit.
const maxMaxValue = 512 << 20

func main() {
	options := serve.Flags()
	options.DebugFlag()
	maxValue := flag.Int("max-value", 16<<20, "most `bytes` in a key or value")
	maxMemory := flag.Int("max-memory", 256<<20, "most `bytes` in the store")
	maxClients := flag.Int("max-clients", 1<<20, "most clients at once; each can hold a command and a reply of -max-value")

	serve.Main(func() error {
		if *maxValue < maxLine || *maxValue > maxMaxValue {
			return fmt.Errorf("-max-value must be from %d to %d", maxLine, maxMaxValue)
		}
		if *maxMemory < 1 {
			return errors.New("-max-memory must be positive")
		}
		if *maxClients < 1 {
			return errors.New("-max-clients must be positive")
		}
		return options.Run(func(engine *svc.Engine, addr inetaddr.Addr) (inetaddr.Addr, error) {
			return listen(engine, addr, parser{maxValue: *maxValue}, newStore(*maxMemory), *maxClients, &options.Monitor)
		})
	})
}

func listen(engine *svc.Engine, addr inetaddr.Addr, p parser, data *store, maxClients int, m *monitor.Handler) (inetaddr.Addr, error) {
	newSession := func() svc.Handler { return &session{parser: p, store: data} }
	ln, err := acceptor.Listen(engine, addr, newSession, acceptor.Config{
		ConnLimit: maxClients,
		Conn: svc.ConnConfig{
			// The connection cuts the frames, rather than the handler, because it stops doing so
			// while it is congested: one read can hold thousands of requests for a large value.
			Framing:   p.format(),
			SendLimit: p.maxValue + 1<<20, // the largest reply, on top of the high watermark
		},
	})
	if err != nil {
		return addr, err
	}
	m.AddAcceptor("kv", ln)
	return ln.Addr(), nil
}
