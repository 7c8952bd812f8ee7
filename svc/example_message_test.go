package svc_test

import (
	"context"
	"io"
	"net"
	"os"
	"strconv"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/svc"
)

// measure answers each line with the line and its length.
type measure struct{ svc.BaseHandler }

var _ svc.MessageHandler = measure{}

func (measure) HandleMessage(w *svc.Writer, line []byte) error {
	reply := append(w.AvailableBuffer(), line...)
	reply = append(reply, ": "...)
	return w.Send(strconv.AppendInt(reply, int64(len(line)), 10))
}

// Each line is read where it arrived, and the reply is built in the writer's buffer.
func ExampleMessageHandler() {
	engine, err := svc.Start(svc.Config{})
	check(err)
	cfg := acceptor.Config{Conn: svc.ConnConfig{Framing: frame.LF()}}
	server, err := acceptor.Listen(engine, loopback, func() svc.Handler { return measure{} }, cfg)
	check(err)

	ask(server.Addr(), "one\nthree\n")

	check(engine.Shutdown(context.Background()))
	// Output:
	// one: 3
	// three: 5
}

// chat passes each line on to everybody else in the room.
type chat struct {
	svc.BaseHandler
	room *svc.Group
}

func (h chat) HandleOpen(c *svc.Conn) error {
	if err := h.room.Join(c); err != nil {
		return err
	}
	_, err := c.Write([]byte("welcome"))
	return err
}

func (h chat) HandleMessage(w *svc.Writer, line []byte) error {
	return h.room.PublishToOthers(w.Conn(), line)
}

// Connections join a chat room when they open, and leave it by closing.
func ExampleGroup() {
	engine, err := svc.Start(svc.Config{})
	check(err)
	handler := chat{room: svc.NewGroup(svc.GroupConfig{})}
	cfg := acceptor.Config{Conn: svc.ConnConfig{Framing: frame.LF()}}
	server, err := acceptor.Listen(engine, loopback, func() svc.Handler { return handler }, cfg)
	check(err)

	// One client only listens. Once it has its welcome, it is a member.
	listener, err := net.DialTCP("tcp", nil, server.Addr().TCPAddr())
	check(err)
	_, err = io.CopyN(io.Discard, listener, int64(len("welcome\n")))
	check(err)

	ask(server.Addr(), "hello, room\n")
	check(handler.room.Publish(nil, []byte("closing time")))

	check(engine.Shutdown(context.Background()))
	_, err = io.Copy(os.Stdout, listener)
	check(err)
	check(listener.Close())
	// Output:
	// welcome
	// hello, room
	// closing time
}
