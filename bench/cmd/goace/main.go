// Goace is the benchmark's server on this library, with default settings.
package main

import (
	"context"
	"flag"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/bench/internal/server"
	"github.com/goace/goace/bench/internal/trial"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

type echo struct{ svc.BaseHandler }

func (echo) HandleInput(c *svc.Conn, b *msgblock.Block) error { return c.Send(b) }

type pooled struct {
	svc.BaseHandler
	workers *svc.Workers
}

func (h pooled) HandleInput(c *svc.Conn, b *msgblock.Block) error { return h.workers.Submit(c, b) }

func main() {
	var backend svc.Backend
	flag.TextVar(&backend, "engine", svc.Auto, "back end")
	listen := func(addr string, h svc.Handler, cfg acceptor.Config) error {
		engine, err := svc.Start(svc.Config{Backend: backend})
		if err == nil {
			_, err = acceptor.Listen(engine, inetaddr.MustParse(addr), func() svc.Handler { return h }, cfg)
		}
		return err
	}
	framed := acceptor.Config{Conn: svc.ConnConfig{Framing: frame.LengthPrefix(trial.HeaderSize, nil)}}
	server.Main(map[trial.Mode]func(string) error{
		trial.Echo:   func(addr string) error { return listen(addr, echo{}, acceptor.Config{}) },
		trial.Framed: func(addr string) error { return listen(addr, echo{}, framed) },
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
