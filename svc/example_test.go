package svc_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"expvar"
	"fmt"
	"io"
	"log"
	"net"
	"os"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/module"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/task"
)

var loopback = inetaddr.MustParse("127.0.0.1:0")

// ask is an ordinary client. It sends a request and prints all that comes back.
func ask(addr inetaddr.Addr, request string) {
	conn, err := net.DialTCP("tcp", nil, addr.TCPAddr())
	check(err)
	_, err = io.WriteString(conn, request)
	check(errors.Join(err, conn.CloseWrite()))
	_, err = io.Copy(os.Stdout, conn)
	check(errors.Join(err, conn.Close()))
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

type echo struct{ svc.BaseHandler }

func (echo) HandleInput(c *svc.Conn, b *msgblock.Block) error { return c.Send(b) }

func Example() {
	engine, err := svc.Start(svc.Config{})
	check(err)
	server, err := acceptor.Listen(engine, loopback, func() svc.Handler { return echo{} }, acceptor.Config{})
	check(err)

	ask(server.Addr(), "hello\n")

	check(engine.Shutdown(context.Background()))
	// Output: hello
}

type delegate struct {
	svc.BaseHandler
	workers *svc.Workers
}

func (h delegate) HandleInput(c *svc.Conn, line *msgblock.Block) error {
	return h.workers.Submit(c, line)
}

// Lines are handled off the loop, and answered in the order in which they came.
func ExampleWorkers() {
	workers := svc.NewWorkers(4, func(_ context.Context, c *svc.Conn, line *msgblock.Block) error {
		defer line.Release()
		_, err := fmt.Fprintf(c, "%s has %d letters", line.Bytes(), line.Len()) // one write is one frame
		return err
	})
	engine, err := svc.Start(svc.Config{})
	check(err)
	server, err := acceptor.Listen(engine, loopback, func() svc.Handler { return delegate{workers: workers} },
		acceptor.Config{Conn: svc.ConnConfig{Framing: frame.LF().WithMax(1024)}})
	check(err)

	ask(server.Addr(), "reactor\nproactor\n")

	check(engine.Shutdown(context.Background()))
	check(workers.Shutdown(context.Background()))
	// Output:
	// reactor has 7 letters
	// proactor has 8 letters
}

func ExampleNewStreamHandler() {
	shout := func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
		if b.Type() != msgblock.Data {
			return t.PutNext(ctx, b) // the hang-up
		}
		defer b.Release()
		return t.Reply(ctx, msgblock.Copy(bytes.ToUpper(b.Bytes())))
	}
	build := func(_ *svc.Conn, s *stream.Stream) error {
		return errors.Join(s.Push(frame.LF().Module("lines")), s.Push(module.Func("shout", shout, nil)))
	}
	engine, err := svc.Start(svc.Config{})
	check(err)
	server, err := acceptor.Listen(engine, loopback, func() svc.Handler { return svc.NewStreamHandler(build) }, acceptor.Config{})
	check(err)

	ask(server.Addr(), "up\nand down\n")

	check(engine.Shutdown(context.Background()))
	// Output:
	// UP
	// AND DOWN
}

var published = expvar.NewMap("goace")

// Package expvar serves the snapshot as JSON at /debug/vars.
func ExampleEngine_Stats() {
	engine, err := svc.Start(svc.Config{Backend: svc.Poll, Loops: 1})
	check(err)
	published.Set("engine", expvar.Func(func() any { return engine.Stats() }))
	server, err := acceptor.Listen(engine, loopback, func() svc.Handler { return echo{} }, acceptor.Config{})
	check(err)

	ask(server.Addr(), "hello\n")

	check(engine.Shutdown(context.Background()))
	var stats svc.Stats
	check(json.Unmarshal([]byte(published.Get("engine").String()), &stats))
	fmt.Println(stats.Backend, stats.BytesIn, stats.BytesOut, stats.Closes.Orderly)
	// Output:
	// hello
	// poll 6 6 1
}
