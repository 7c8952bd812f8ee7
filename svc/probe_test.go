package svc_test

import (
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// A probe is a handler for one connection that checks the order of its callbacks.
// Those for which it has no function act as BaseHandler's, but input is recorded.
type probe struct {
	svc.BaseHandler
	open, eof, drain, secure, shutdown func(*svc.Conn) error
	input                              func(*svc.Conn, *msgblock.Block) error
	timeout                            func(*svc.Conn, error) error
	close                              func(*svc.Conn)

	t            *testing.T
	opened       chan *svc.Conn
	inputs       chan string
	closed       chan error
	busy         atomic.Bool
	begun, ended bool
}

func echoing() *probe { return &probe{input: (*svc.Conn).Send} }

func keepOpen(*svc.Conn) error { return nil }

// notifier returns a callback that succeeds, and a channel that gets a value for each call.
func notifier() (func(*svc.Conn) error, chan struct{}) {
	called := make(chan struct{}, 1000)
	return func(*svc.Conn) error {
		called <- struct{}{}
		return nil
	}, called
}

// watch prepares h for use in this test, and returns it.
func (r *rig) watch(h *probe) *probe {
	h.t, h.opened, h.inputs, h.closed = r.T, make(chan *svc.Conn, 1), make(chan string, 1000), make(chan error, 1)
	return h
}

// cause waits for HandleClose, and returns the error that it was given.
func (h *probe) cause() error {
	h.t.Helper()
	return wait.For(h.t, h.closed)
}

// Expect requires want to be the next recorded input.
func (h *probe) Expect(want string) {
	h.t.Helper()
	var got []byte
	for len(got) < len(want) {
		got = append(got, wait.For(h.t, h.inputs)...)
	}
	enginetest.RequireSame(h.t, want, string(got))
}

func (h *probe) enter() (leave func()) {
	assert.False(h.t, h.busy.Swap(true), "callbacks overlap or nest")
	assert.True(h.t, h.begun, "a callback came before HandleOpen")
	assert.False(h.t, h.ended, "a callback came after HandleClose")
	return func() { h.busy.Store(false) }
}

func (h *probe) run(c *svc.Conn, chosen, standard func(*svc.Conn) error) error {
	defer h.enter()()
	if chosen == nil {
		return standard(c)
	}
	return chosen(c)
}

func (h *probe) HandleOpen(c *svc.Conn) error {
	assert.False(h.t, h.begun, "HandleOpen came twice")
	h.begun = true
	defer func() { h.opened <- c }()
	return h.run(c, h.open, h.BaseHandler.HandleOpen)
}

func (h *probe) HandleInput(c *svc.Conn, b *msgblock.Block) error {
	defer h.enter()()
	assert.Nil(h.t, b.Next(), "input is a chain")
	if h.input != nil {
		return h.input(c, b)
	}
	h.inputs <- consume(b)
	return nil
}

func (h *probe) HandleEOF(c *svc.Conn) error { return h.run(c, h.eof, h.BaseHandler.HandleEOF) }

func (h *probe) HandleDrain(c *svc.Conn) error { return h.run(c, h.drain, h.BaseHandler.HandleDrain) }

func (h *probe) HandleSecure(c *svc.Conn) error {
	return h.run(c, h.secure, h.BaseHandler.HandleSecure)
}

func (h *probe) HandleShutdown(c *svc.Conn) error {
	return h.run(c, h.shutdown, h.BaseHandler.HandleShutdown)
}

func (h *probe) HandleTimeout(c *svc.Conn, cause error) error {
	defer h.enter()()
	if h.timeout == nil {
		return h.BaseHandler.HandleTimeout(c, cause)
	}
	return h.timeout(c, cause)
}

func (h *probe) HandleClose(c *svc.Conn, cause error) {
	defer h.enter()()
	defer func() { h.closed <- cause }()
	if h.ended = true; h.close != nil {
		h.close(c)
	}
}
