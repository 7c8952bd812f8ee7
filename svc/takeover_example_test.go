package svc_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"log"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/svc"
)

// An upperLines answers each line in capitals.
type upperLines struct{ svc.BaseHandler }

func (upperLines) HandleOpen(c *svc.Conn) error {
	c.SetFraming(frame.LF())
	return nil
}

func (upperLines) HandleMessage(w *svc.Writer, line []byte) error { return w.Send(bytes.ToUpper(line)) }

// A goroutine does the login with waiting calls, and ends once a handler has the connection.
func ExampleNetConn_Serve() {
	login := func(n *svc.NetConn) error {
		reader := bufio.NewReader(n)
		name, err := reader.ReadString('\n')
		if err != nil {
			return err
		}
		if _, err := fmt.Fprint(n, "welcome, ", name); err != nil {
			return err
		}
		unread, _ := reader.Peek(reader.Buffered())
		return n.Serve(upperLines{}, unread)
	}
	engine, err := svc.Start(svc.Config{})
	check(err)
	defer func() { check(engine.Shutdown(context.Background())) }()
	ln, err := acceptor.Listen(engine, loopback, func() svc.Handler {
		return svc.NewNetHandler(func(n *svc.NetConn) {
			go func() {
				if err := login(n); err != nil {
					log.Print(err)
					_ = n.Close()
				}
			}()
		})
	}, acceptor.Config{})
	check(err)
	ask(ln.Addr(), "ann\none\ntwo\n")
	// Output:
	// welcome, ann
	// ONE
	// TWO
}
