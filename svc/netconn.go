package svc

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/goace/goace/internal/buf/spool"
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
// Write returns when its bytes are queued, and waits while the connection is
// congested. Close sends them for as long as the peer keeps taking any. An engine's
// shutdown waits for Close. A TLS connection's NetConn carries the plain bytes.
type NetConn struct {
	conn                        *Conn
	local, remote               net.Addr
	readDeadline, writeDeadline deadline
	readMu, writeMu             sync.Mutex
	changed                     chan struct{} // holds a token if the reader should look again

	mu             sync.Mutex
	input          spool.Spool
	inputErr       error // what follows the input
	cause          error
	paused, closed bool
}

type netHandler struct {
	BaseHandler
	opened func(*NetConn)
	conn   *NetConn
}

func (h *netHandler) HandleOpen(c *Conn) error {
	c.in.set(keepReading)
	h.conn = &NetConn{conn: c, changed: make(chan struct{}, 1)}
	h.conn.local, h.conn.remote = c.netAddrs()
	h.opened(h.conn)
	return nil
}

func (h *netHandler) HandleInput(c *Conn, b *msgblock.Block) error {
	h.conn.update(func(n *NetConn) {
		if !n.closed {
			b = n.input.Add(b)
		}
		if n.input.Len() >= c.cfg.Conn.HighWater && !n.paused {
			n.paused = true
			c.Pause()
		}
	})
	b.Release()
	return nil
}

func (h *netHandler) HandleEOF(*Conn) error {
	h.conn.update(func(n *NetConn) { n.inputErr = io.EOF })
	return nil
}

func (*netHandler) HandleShutdown(*Conn) error { return nil }

func (h *netHandler) HandleClose(_ *Conn, cause error) {
	h.conn.update(func(n *NetConn) {
		if n.cause = cause; cause == nil {
			n.cause = net.ErrClosed
		}
		if n.inputErr == nil {
			n.inputErr = n.describe("read", n.cause)
		}
	})
}

// update changes the state under the lock, and wakes a waiting Read.
func (n *NetConn) update(change func(*NetConn)) {
	n.mu.Lock()
	change(n)
	n.mu.Unlock()
	select {
	case n.changed <- struct{}{}:
	default:
	}
}

func (n *NetConn) describe(op string, err error) error {
	return &net.OpError{Op: op, Net: n.local.Network(), Source: n.local, Addr: n.remote, Err: err}
}

// Conn returns the connection underneath, for its TLS state and options.
func (n *NetConn) Conn() *Conn { return n.conn }

// Read implements [net.Conn].
func (n *NetConn) Read(p []byte) (int, error) {
	n.readMu.Lock()
	defer n.readMu.Unlock()
	for {
		expired := n.readDeadline.context()
		if count, err := n.tryRead(p, expired.Err() != nil); count > 0 || err != nil || len(p) == 0 {
			return count, err
		}
		select {
		case <-n.changed:
		case <-expired.Done():
		}
	}
}

func (n *NetConn) tryRead(p []byte, expired bool) (int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case n.closed:
		return 0, n.describe("read", net.ErrClosed)
	case expired:
		return 0, n.describe("read", os.ErrDeadlineExceeded)
	case n.input.Len() == 0:
		return 0, n.inputErr
	}
	count := n.input.Read(p)
	if n.paused && n.input.Len() <= n.conn.cfg.Conn.LowWater {
		n.paused = false
		n.conn.Resume()
	}
	return count, nil
}

// Write implements [net.Conn].
func (n *NetConn) Write(p []byte) (written int, err error) {
	n.writeMu.Lock()
	defer n.writeMu.Unlock()
	for first := true; first || written < len(p); first = false {
		piece := p[written:]
		if n.conn.cfg.Conn.Framing == nil {
			piece = piece[:min(len(piece), scratchSize)]
		}
		expired := n.writeDeadline.context()
		if err = expired.Err(); err == nil {
			err = n.conn.SendWait(expired, msgblock.Copy(piece))
		}
		if err != nil {
			return written, n.describe("write", n.writeError(err))
		}
		written += len(piece)
	}
	return written, nil
}

// writeError turns an error of SendWait into the one that a net.Conn would give.
func (n *NetConn) writeError(err error) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case n.closed:
		return net.ErrClosed
	case errors.Is(err, context.Canceled):
		return os.ErrDeadlineExceeded
	case n.cause != nil:
		return n.cause
	}
	return err
}

// CloseWrite is [Conn.CloseWrite].
func (n *NetConn) CloseWrite() error { return n.conn.CloseWrite() }

// Close implements [net.Conn], and does not wait.
func (n *NetConn) Close() (err error) {
	n.update(func(n *NetConn) {
		if n.closed {
			err = n.describe("close", net.ErrClosed)
		}
		n.closed = true
		n.input.Release()
	})
	n.conn.closeFor(io.EOF)
	n.readDeadline.set(time.Time{})
	n.writeDeadline.set(time.Time{})
	return err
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
