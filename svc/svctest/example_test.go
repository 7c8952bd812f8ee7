package svctest_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/svctest"
)

type shouter struct{ svc.BaseHandler }

func (shouter) HandleMessage(w *svc.Writer, line []byte) error { return w.Send(bytes.ToUpper(line)) }

func Example() {
	engine := svctest.NewEngine(svc.Config{})
	defer engine.Close()
	peer := engine.Connect(shouter{}, svc.ConnConfig{Framing: frame.LF(), IdleTimeout: time.Hour})

	peer.Send("hello\nwor")
	fmt.Printf("%q\n", peer.Output())
	peer.Send("ld\n")
	fmt.Printf("%q\n", peer.Output())

	engine.Advance(time.Hour)
	fmt.Println(errors.Is(peer.Cause(), svc.ErrIdleTimeout), peer.ReadErr())
	// Output:
	// "HELLO\n"
	// "WORLD\n"
	// true EOF
}

func ExamplePeer_Stall() {
	engine := svctest.NewEngine(svc.Config{})
	defer engine.Close()
	peer := engine.Connect(shouter{}, svc.ConnConfig{HighWater: 4})

	peer.Stall()
	peer.Send("first ")
	peer.Send("second")
	fmt.Println("congested:", peer.Conn().Congested(), "unread:", peer.Unread())

	peer.Unstall()
	fmt.Println(peer.Output())
	// Output:
	// congested: true unread: 6
	// FIRST SECOND
}

type offloader struct {
	svc.BaseHandler
	workers *svc.Workers
}

func (h offloader) HandleInput(c *svc.Conn, b *msgblock.Block) error { return h.workers.Submit(c, b) }

func ExamplePeer_Receive() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	workers := svc.NewWorkers(2, func(_ context.Context, c *svc.Conn, b *msgblock.Block) error { return c.Send(b) })
	defer workers.Close()
	engine := svctest.NewEngine(svc.Config{})
	defer engine.Close()
	peer := engine.Connect(offloader{workers: workers}, svc.ConnConfig{})

	peer.Send("ping")
	fmt.Println(peer.Receive(ctx, 4))
	// Output: ping <nil>
}
