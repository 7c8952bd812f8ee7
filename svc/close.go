package svc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"time"

	"github.com/goace/goace/internal/sock"
	"github.com/goace/goace/internal/timerq"
)

// blindLinger is how long a close waits for the peer's own, on a system that
// cannot tell whether the peer has everything.
const blindLinger = time.Second

// Close ends input and refuses further sends. What is queued goes out within
// [ConnConfig.Linger], and then HandleClose is called. Close does not wait, may
// be repeated, and always returns nil.
func (c *Conn) Close() error {
	c.end(closing, nil)
	return nil
}

// CloseWrite refuses further sends, and gives the peer end of file behind what is
// queued. Input goes on, and when that has ended too, the connection closes.
// CloseWrite does not wait, may be repeated, and always returns nil.
func (c *Conn) CloseWrite() error {
	c.end(endingOutput, nil)
	return nil
}

// Abort drops what is queued and resets the connection, even during Close.
// HandleClose follows with [ErrAborted]. In HandleClose itself, Abort still turns
// the close into a reset.
func (c *Conn) Abort() { c.reset(ErrAborted) }

// AbortAfterDelivery is like Close, but when the peer has everything it gets a
// reset in the place of end of file. That is how a relay passes on a failure.
// Lingering counts from the last time that the peer took anything, and HandleClose
// follows with [ErrAborted].
func (c *Conn) AbortAfterDelivery() { c.end(closing|patient|resetting, ErrAborted) }

func (c *Conn) reset(cause error) { c.end(closing|aborting|resetting, cause) }

func (c *Conn) abort(cause error) { c.end(closing|aborting, cause) }

// closeFor acts on a callback's error.
func (c *Conn) closeFor(err error) {
	if err == io.EOF { //nolint:errorlint // a wrapped one is a failure
		c.end(closing|patient, nil)
	} else {
		c.end(closing, err)
	}
}

// end records a wish to stop. The first cause counts, and so does the first
// choice of how to linger.
func (c *Conn) end(how flag, cause error) {
	c.mu.Lock()
	if c.is(closing) {
		how &^= patient
	}
	if cause != nil && !c.is(closed) && c.extra().cause == nil {
		c.extra().cause = cause
	}
	c.mark(how)
	c.rare.Load().wakeSendersLocked()
	c.mu.Unlock()
	c.set(0)
}

// windDown takes the steps of an orderly end, and reports whether all are done.
func (c *Conn) windDown() bool {
	if c.is(aborting) {
		return false
	}
	if c.is(broken) {
		return c.inputEnded || c.is(closing)
	}
	if c.inputEnded && !c.is(closing) {
		c.closeFor(io.EOF)
	}
	over := c.endOutput() && c.is(closing) && (c.peerEnded && !c.is(resetting) || c.delivered())
	if !over && c.is(closing) {
		c.extra().clock.startLinger()
	}
	return over
}

// endOutput sends end of file if everything else has gone, and reports whether it has.
func (c *Conn) endOutput() bool {
	s := c.session()
	switch {
	case c.outputEnded:
		return true
	case c.stalled(), s != nil && s.hasOutput():
		return false
	case s != nil && s.failed:
	case c.Queued() > 0, !c.is(closing) && (c.handshaking() || c.is(upgrading)):
		return false
	case c.handshaking(): // nothing is left that needs it
		s.failed = true
		c.closeSession(s)
	case s != nil && !s.notified && !c.is(resetting):
		s.notified = true
		s.pump.CloseWrite()
		c.set(0)
		return false
	}
	c.outputEnded = true
	if (!c.peerEnded || !c.is(closing)) && !c.is(resetting) {
		_ = sock.ShutdownWrite(int(c.fd)) // if the peer is gone, reading will say so
	}
	return true
}

// delivered reports whether the socket can be closed without loss. Input that
// comes after the close makes TCP reset, and drop what it has not delivered.
func (c *Conn) delivered() bool {
	if !c.isTCP() {
		c.discardUnread()
		return true
	}
	n, known := sock.Unacknowledged(int(c.fd))
	if known && c.is(resetting) {
		return n == 0 || c.disconnected()
	}
	if known {
		if n <= 1 { // the FIN
			c.discardUnread()
		}
		return n <= 1
	}
	since := c.extra().clock.closingSince
	return since != 0 && timerq.Now()-since >= min(blindLinger, c.cfg.Conn.Linger/2)
}

// discardUnread spares the peer a reset, unless it is still sending.
func (c *Conn) discardUnread() {
	for range 16 {
		if n, _ := sock.Recv(int(c.fd), c.loop.scratch); n < len(c.loop.scratch) {
			return
		}
	}
}

func (c *Conn) finish() {
	c.finished = true
	if c.transport.stop() {
		c.conclude()
	}
}

// conclude makes the last calls, once the kernel has finished with the connection.
func (c *Conn) conclude() {
	c.mu.Lock()
	c.mark(closing | closed)
	unsent, pending := c.accepted-c.sent, c.pending.Take(c.pending.Len())
	x := c.rare.Load()
	var cause error
	if x != nil {
		cause = x.cause
	}
	c.mu.Unlock()
	cause = c.account(cause, unsent)
	defer c.depart(cause, unsent > 0) // even if a callback calls runtime.Goexit
	c.guard(pending.Release)
	c.guard(c.wire.Release)
	c.wire = nil
	if x != nil {
		c.dismantle(x, cause)
	}
	if c.opened {
		c.guard(func() { c.handler.HandleClose(c, cause) })
	}
}

// depart closes the socket and takes the connection out of its loop and engine.
func (c *Conn) depart(cause error, cutShort bool) {
	defer c.loop.engine.leave()
	c.handler = nil
	c.mu.Lock()
	fd := int(c.fd)
	c.fd = -1
	c.mu.Unlock()
	if cutShort || c.is(resetting) {
		sock.ResetOnClose(fd) // so that the peer cannot take a part for the whole
	}
	c.transport.close(fd)
	c.loop.remove(c)
	c.loop.counters.connections.Add(-1)
	if c.cfg.Closed != nil {
		c.guard(func() { c.cfg.Closed(c, cause) })
	}
}

// account completes the cause, and counts and logs it.
func (c *Conn) account(cause error, unsent int64) error {
	if unsent > 0 {
		c.loop.counters.queued.Add(-unsent)
		if cause == nil {
			cause = ErrClosed
		}
		cause = fmt.Errorf("%w; %d %w", cause, unsent, ErrUnsent)
	}
	if cause == nil {
		return nil
	}
	c.loop.counters.errors.Add(1)
	if logger := c.loop.engine.logger; logger.Enabled(context.Background(), slog.LevelDebug) && !errors.Is(cause, ErrStopped) {
		logger.Debug("connection failed", "peer", c.peer, "error", cause)
	}
	return c.describe("connection with", cause)
}

// dismantle frees what only some connections have.
func (c *Conn) dismantle(x *extra, cause error) {
	c.stopTimers(x)
	x.held.Release()
	if x.decoder != nil {
		x.decoder.Release()
	}
	if x.tls != nil {
		c.closeSession(x.tls)
	}
	c.mu.Lock()
	barriers := x.barriers
	x.barriers = nil
	c.mu.Unlock()
	for _, b := range barriers {
		if b.file != nil {
			b.file.chunk.Release()
		}
	}
	c.dismissWaiters(x, cause)
}

// dismissWaiters tells those who wait for output that no more will be written.
func (c *Conn) dismissWaiters(x *extra, cause error) {
	for _, n := range c.takeNotices(x, math.MaxInt64) {
		if n.at <= c.sent {
			c.guard(func() { n.done(nil) })
		} else {
			c.guard(func() { n.done(cause) })
		}
	}
	c.offerRoom()
}
