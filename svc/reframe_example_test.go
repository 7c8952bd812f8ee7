package svc_test

import (
	"context"
	"fmt"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/svc"
)

// A negotiator reads lines until the peer asks for length prefixes.
type negotiator struct{ svc.BaseHandler }

func (negotiator) HandleMessage(w *svc.Writer, msg []byte) error {
	if string(msg) == "binary" {
		w.Conn().SetFraming(frame.LengthPrefix(1, nil))
		return nil
	}
	_, err := fmt.Fprintf(w, "got %q\n", msg) // Write adds no framing
	return err
}

// The new framing applies from the next message on, even if that came in the same read.
func ExampleConn_SetFraming() {
	engine, err := svc.Start(svc.Config{})
	check(err)
	defer func() { check(engine.Shutdown(context.Background())) }()
	ln, err := acceptor.Listen(engine, loopback, func() svc.Handler { return negotiator{} },
		acceptor.Config{Conn: svc.ConnConfig{Framing: frame.LF()}})
	check(err)
	ask(ln.Addr(), "text\nbinary\n\x03a\nb")
	// Output:
	// got "text"
	// got "a\nb"
}
