package main

import (
	"context"
	"errors"
	"log"
	"sync/atomic"
	"time"

	"github.com/goace/goace/connector"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// quietTime is how long a relay may carry nothing during a shutdown.
const quietTime = 2 * time.Second

type proxy struct {
	dialer      *connector.Connector
	to          string
	lastWarning atomic.Int64 // in seconds
}

// A side is one of a relay's two connections. They share a loop, so their state needs no lock.
type side struct {
	svc.BaseHandler
	conn   *svc.Conn // nil until it has opened
	other  *side
	active bool // it has carried something since the shutdown timer last fired
}

// A client is the side that was accepted.
type client struct {
	side
	proxy   *proxy
	attempt *connector.Attempt
}

func (p *proxy) newClient() svc.Handler {
	h := &client{proxy: p}
	h.other = &side{other: &h.side}
	return h
}

// warn logs at most one line a second.
func (p *proxy) warn(err error) {
	if now := time.Now().Unix(); p.lastWarning.Swap(now) != now && !errors.Is(err, context.Canceled) {
		log.Print(err)
	}
}

// HandleOpen leaves the client's input in the kernel until the target has answered.
func (h *client) HandleOpen(c *svc.Conn) error {
	h.conn = c
	c.Pause()
	h.attempt = h.proxy.dialer.On(c.Loop()).Begin(context.Background(), "tcp", h.proxy.to, h.other, func(_ *svc.Conn, err error) {
		if err != nil {
			h.proxy.warn(err)
			c.Abort()
			return
		}
		c.Resume()
	})
	return nil
}

// HandleShutdown ends the relay once it has been quiet, with nothing queued either way.
func (h *client) HandleShutdown(c *svc.Conn) error {
	h.active, h.other.active = false, false
	_, err := c.Schedule(quietTime, quietTime, func() error {
		target := h.other.conn
		if !h.active && !h.other.active && c.Queued() == 0 && (target == nil || target.Queued() == 0) {
			c.AbortAfterDelivery()
		}
		h.active, h.other.active = false, false
		return nil
	})
	return err
}

func (h *client) HandleClose(c *svc.Conn, cause error) {
	h.attempt.Cancel()
	h.side.HandleClose(c, cause)
}

func (s *side) HandleOpen(c *svc.Conn) error {
	s.conn = c
	return nil
}

func (s *side) HandleInput(c *svc.Conn, b *msgblock.Block) error {
	s.active = true
	// Forward fails if the other side has closed, whose HandleClose then resets this
	// one. Returning the error would close it with a normal end of file instead.
	_ = c.Forward(s.other.conn, b)
	return nil
}

// HandleEOF leaves the other direction open. A connection closes when both have ended.
func (s *side) HandleEOF(*svc.Conn) error { return s.other.conn.CloseWrite() }

// HandleShutdown leaves the decision to the client's side.
func (*side) HandleShutdown(*svc.Conn) error { return nil }

func (s *side) HandleClose(c *svc.Conn, cause error) {
	if cause == nil {
		return
	}
	c.Abort() // its own peer must not see a clean end either
	if other := s.other.conn; other != nil {
		other.AbortAfterDelivery()
	}
}
