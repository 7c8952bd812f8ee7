package connector_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"syscall"
	"time"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// A byeAndClose server says one thing and hangs up.
type byeAndClose struct{ svc.BaseHandler }

func (byeAndClose) HandleOpen(c *svc.Conn) error {
	return errors.Join(c.Send(msgblock.CopyString("hello")), c.Close())
}

// A listener passes on what it hears.
type listener struct {
	svc.BaseHandler
	heard func(string)
}

func (l listener) HandleInput(_ *svc.Conn, b *msgblock.Block) error {
	defer b.Release()
	l.heard(string(b.Bytes()))
	return nil
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func startServer() (*svc.Engine, *acceptor.Acceptor) {
	engine := must(svc.Start(svc.Config{}))
	return engine, must(acceptor.Listen(engine, inetaddr.MustParse("127.0.0.1:0"), func() svc.Handler { return byeAndClose{} }, acceptor.Config{}))
}

func ExampleConnector_Connect() {
	engine, server := startServer()
	c := must(connector.New(engine, connector.Config{Timeout: time.Minute}))
	heard := make(chan string, 1)
	must(c.Connect(context.Background(), "tcp", server.Addr().String(), listener{heard: func(s string) { heard <- s }}))
	fmt.Println(<-heard)
	fmt.Println(engine.Shutdown(context.Background()))
	// Output:
	// hello
	// <nil>
}

func ExampleConnector_Begin() {
	engine, server := startServer()
	_ = server.Close()
	c := must(connector.New(engine, connector.Config{}))
	attempt := c.Begin(context.Background(), "tcp", server.Addr().String(), svc.BaseHandler{}, nil)
	// Other work goes here.
	_, err := attempt.Wait(context.Background())
	fmt.Println("refused:", errors.Is(err, syscall.ECONNREFUSED))
	fmt.Println(engine.Shutdown(context.Background()))
	// Output:
	// refused: true
	// <nil>
}

func ExampleConnector_Maintain() {
	engine, server := startServer()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	visits := 0
	err := must(connector.New(engine, connector.Config{})).Maintain(ctx, "tcp", server.Addr().String(), func() svc.Handler {
		return listener{heard: func(s string) {
			if visits++; visits == 3 {
				cancel()
			}
			fmt.Println(visits, s)
		}}
	}, connector.Backoff{Min: time.Millisecond})
	fmt.Println(err, engine.Shutdown(context.Background()))
	// Output:
	// 1 hello
	// 2 hello
	// 3 hello
	// context canceled <nil>
}
