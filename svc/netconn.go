package svc

import (
	"cmp"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/goace/goace/internal/buf/spool"
	"github.com/goace/goace/internal/event/loop"
	"github.com/goace/goace/msgblock"
)

// NewNetHandler returns a handler, for one connection, that presents it as a
// [net.Conn] for goroutines to read and write. It calls opened on the loop.
func NewNetHandler(opened func(*NetConn)) Handler {
	return &netHandler{opened: opened}
}

// A NetConn is a [Conn] as a [net.Conn]. Its reads and writes wait, so callbacks
// must not use them. [io.ReadFull] and Write are ACE's recv_n and send_n.
//
// As with package net, Write returns when the kernel has its bytes, so they are sent
// even if the process then exits. [ConnConfig.BufferSize] therefore does not hold them
// back. An engine's shutdown waits for Close. A TLS connection's NetConn carries the
// plain bytes.
//
// Errors match those of net and crypto/tls. A timeout of [ConnConfig] ends the
// connection, so its error matches the cause, such as [ErrIdleTimeout], but unlike
// that of a deadline it is no [net.Error] timeout and no [os.ErrDeadlineExceeded].
type NetConn struct {
	conn                        *Conn
	local, remote               net.Addr
	readDeadline, writeDeadline deadline
	readMu, writeMu             sync.Mutex
	checkpoint                  *checkpoint // that the last Write has yet to see passed; under writeMu

	mu             sync.Mutex
	input          spool.Spool
	inputErr       error // what follows the input
	cause          error // of the close, as it is reported; nil after an orderly one
	paused, closed bool
	served         bool // it is closed, but keeps its input for the handler that Serve was given
}

type netHandler struct {
	BaseHandler
	opened func(*NetConn)
	conn   *NetConn
}

func (h *netHandler) HandleOpen(c *Conn) error {
	h.conn = newNetConn(c)
	h.opened(h.conn)
	return nil
}

func newNetConn(c *Conn) *NetConn {
	c.in.set(keepReading)
	loop.Of(c.loop.core).WokeGoroutine() // the one that will be given the connection
	n := &NetConn{conn: c}
	n.readDeadline.wakeups, n.writeDeadline.wakeups = make(chan struct{}, 1), make(chan struct{}, 1)
	n.local, n.remote = c.netAddrs()
	return n
}

func (h *netHandler) HandleInput(c *Conn, b *msgblock.Block) error {
	h.conn.update(func(n *NetConn) {
		if !n.closed || n.served {
			b = n.input.Add(b)
		}
		if n.input.Len() >= c.cfg.Conn.HighWater && !n.paused {
			n.paused = true
			c.Pause()
		}
	})
	b.Release()
	loop.Of(c.loop.core).WokeGoroutine()
	return nil
}

func (h *netHandler) HandleEOF(c *Conn) error {
	h.conn.update(func(n *NetConn) { n.inputErr = io.EOF })
	loop.Of(c.loop.core).WokeGoroutine()
	return nil
}

func (*netHandler) HandleShutdown(*Conn) error { return nil }

func (h *netHandler) HandleClose(_ *Conn, cause error) {
	h.conn.update(func(n *NetConn) {
		if errors.Is(cause, ErrMemoryBudget) && n.input.Len() > 0 {
			n.input.Release()
			n.inputErr = nil // an end of file would hide the loss
		}
		// The outermost layer only names the peer, which describe does too.
		if n.cause = asFinal(errors.Unwrap(cause)); n.inputErr == nil {
			n.inputErr = n.describe("read", cmp.Or(n.cause, net.ErrClosed))
		}
	})
}

// update changes the state under the lock, and wakes a waiting Read.
func (n *NetConn) update(change func(*NetConn)) {
	n.mu.Lock()
	change(n)
	n.conn.setWaiting(n.input.Len())
	n.mu.Unlock()
	n.readDeadline.wake()
}

func (n *NetConn) isClosed() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.closed
}

// Conn returns the connection underneath, for its TLS state and options.
func (n *NetConn) Conn() *Conn { return n.conn }

// Read implements [net.Conn].
func (n *NetConn) Read(p []byte) (int, error) {
	n.readMu.Lock()
	defer n.readMu.Unlock()
	for {
		if count, err := n.tryRead(p); count > 0 || err != nil || len(p) == 0 {
			return count, err
		}
		<-n.readDeadline.wakeups
	}
}

func (n *NetConn) tryRead(p []byte) (int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case n.closed:
		return 0, n.describe("read", net.ErrClosed)
	case n.readDeadline.passed():
		return 0, n.describe("read", os.ErrDeadlineExceeded)
	case n.input.Len() == 0:
		return 0, n.inputErr
	}
	count := n.input.Read(p)
	n.conn.setWaiting(n.input.Len())
	if n.paused && n.input.Len() <= n.conn.cfg.Conn.LowWater {
		n.paused = false
		n.conn.Resume()
	}
	return count, nil
}

// LocalAddr implements [net.Conn].
func (n *NetConn) LocalAddr() net.Addr { return n.local }

// RemoteAddr implements [net.Conn].
func (n *NetConn) RemoteAddr() net.Addr { return n.remote }

// SetDeadline implements [net.Conn].
func (n *NetConn) SetDeadline(t time.Time) error {
	return n.setDeadlines(t, &n.readDeadline, &n.writeDeadline)
}

// SetReadDeadline implements [net.Conn].
func (n *NetConn) SetReadDeadline(t time.Time) error { return n.setDeadlines(t, &n.readDeadline) }

// SetWriteDeadline implements [net.Conn].
func (n *NetConn) SetWriteDeadline(t time.Time) error { return n.setDeadlines(t, &n.writeDeadline) }

func (n *NetConn) setDeadlines(t time.Time, deadlines ...*deadline) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return n.describe("set", net.ErrClosed)
	}
	for _, d := range deadlines {
		d.set(t)
	}
	return nil
}
