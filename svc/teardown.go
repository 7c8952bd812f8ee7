package svc

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/goace/goace/internal/sys/sock"
)

// stop ends the connection's I/O, and closes it once the kernel has finished with
// that. Until then, whatever is in flight schedules the connection when it ends.
func (c *Conn) stop() {
	if c.state.phase() != phaseStopping {
		c.state.apply(onStop, 0)
		c.transport.stop()
	}
	if c.stopTransfer(); !c.outputInFlight() {
		c.runCloseCallbacks()
	}
}

// runCloseCallbacks frees the parts, and makes the last calls.
func (c *Conn) runCloseCallbacks() {
	c.scheduled.Store(true) // for good, so that no call queues it again
	cause := c.withProxyStage(c.withPeerAlert(c.cause()))
	c.state.apply(onIOFinished, 0)
	unsent := c.out.queued()
	// A failure within a NetConn's Write truncates too. After its Close, though, the caller
	// has chosen where the stream ends, and a reset would drop what Write reported as done.
	truncated := unsent > 0 || cause != nil && c.out.atCheckpoint() && !c.state.has(lingerFromProgress)
	cause = c.finalCause(cause, unsent)
	defer c.releaseSocket(cause, truncated) // even if a callback calls runtime.Goexit
	if cold := c.cold.Load(); cold != nil {
		c.leaveGroups()
		c.stopTimers(cold)
		c.dropMessages(cold)
		if s := cold.tls.Load(); s != nil {
			c.closeSession(s)
		}
	}
	c.in.release()
	c.stopCounting()
	pending, barriers := c.out.discard()
	c.release(pending)
	for _, b := range barriers {
		if b.file != nil {
			b.file.takeChunk().Release()
		}
	}
	c.failWaiters(cause)
	defer c.loop.inCallback.Store(c.loop.inCallback.Swap(c))
	if c.opened {
		c.guard(func() { c.handler.HandleClose(c, cause) })
	} else if c.cfg.OpenFailed != nil {
		c.guard(func() { c.cfg.OpenFailed(c, cause) })
	}
}

// releaseSocket closes the socket and takes the connection out of its loop and engine.
func (c *Conn) releaseSocket(cause error, truncated bool) {
	defer c.loop.engine.removeUser()
	c.handler = nil
	fd := int(c.fd)
	if truncated || c.state.has(resetPeer) {
		// Reset, so that the peer does not mistake truncated output for a complete stream.
		c.socket().ResetOnClose()
	}
	c.setFD(-1)
	c.transport.close(fd)
	c.loop.remove(c)
	c.loop.counters.connections.Add(-1)
	if c.cfg.Closed != nil {
		c.guard(func() { c.cfg.Closed(c, cause) })
	}
}

// finalCause returns the cause for HandleClose, which it counts and logs.
func (c *Conn) finalCause(cause error, unsent int64) error {
	if unsent > 0 {
		c.loop.counters.queued.Add(-unsent)
		if cause == nil {
			cause = ErrClosed
		}
		cause = fmt.Errorf("%w; %d %w", cause, unsent, ErrUnsent)
	}
	switch {
	case !c.state.has(unconfirmed):
	case cause == nil:
		cause = sock.Matching(ErrUnconfirmed, ErrLinger)
	default:
		cause = fmt.Errorf("%w; %w", cause, ErrUnconfirmed)
	}
	if c.countClose(cause); cause == nil {
		return nil
	}
	c.loop.counters.errors.Add(1)
	if logger := c.loop.engine.logger; logger.Enabled(context.Background(), slog.LevelDebug) && !errors.Is(cause, ErrStopped) {
		logger.Debug("connection failed", "peer", c.RemoteAddr(), "error", cause)
	}
	return c.describe("connection with", cause)
}

// failWaiters tells those who wait for output that no more will be written.
func (c *Conn) failWaiters(cause error) {
	written, unwritten := c.out.takeNotices(true)
	c.notify(written, nil)
	c.notify(unwritten, cause)
	c.wakeWaiters()
}
