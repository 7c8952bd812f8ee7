package svc

import (
	"io"
	"net"
	"os"
	"time"
)

const (
	// closeNotifyLimit is how long a close waits for room for close_notify, as in crypto/tls.
	closeNotifyLimit = 5 * time.Second
	// loopAnswerLimit is how long it waits for a sign that the loop runs. Without one, the
	// caller may be a callback of that loop, and must not be kept waiting.
	loopAnswerLimit = 100 * time.Millisecond
)

// Write implements [net.Conn]. When it succeeds, the kernel has all of p. If a deadline
// cuts it short within a TLS record or a frame, that record or frame counts as written,
// and its rest is sent when the peer makes room.
func (n *NetConn) Write(p []byte) (written int, err error) {
	n.writeMu.Lock()
	defer n.writeMu.Unlock()
	for first := true; ; first = false {
		if err := n.awaitCheckpoint(); err != nil {
			return written, n.describe("write", err)
		}
		if written == len(p) && !first {
			return written, nil
		}
		var accepted int
		if n.isClosed() {
			err = ErrClosed
		} else if n.writeDeadline.passed() {
			err = os.ErrDeadlineExceeded
		} else {
			accepted, n.checkpoint, err = n.conn.writeDirect(p[written:])
		}
		if written += accepted; err != nil {
			return written, n.describe("write", n.writeError(err))
		}
	}
}

// awaitCheckpoint waits until the kernel has what earlier writes have left with the loop.
func (n *NetConn) awaitCheckpoint() error {
	for n.checkpoint != nil {
		passed, changed := n.conn.out.watch(n.checkpoint, queueClosed)
		switch {
		case passed:
			n.checkpoint = nil
		case changed == nil:
			return n.writeError(ErrClosed)
		case n.writeDeadline.passed():
			return n.writeError(os.ErrDeadlineExceeded)
		default:
			select {
			case <-changed:
			case <-n.writeDeadline.wakeups:
			}
		}
	}
	return nil
}

// CloseWrite is [Conn.CloseWrite]. With TLS it may wait as Close does.
func (n *NetConn) CloseWrite() error {
	if n.isClosed() {
		return nil
	}
	if err := n.endOutput(func() { _ = n.conn.CloseWrite() }); err != nil {
		return n.describe("close", err)
	}
	return nil
}

// Close implements [net.Conn]. It waits only with TLS, if the socket has no room for
// close_notify, and then for at most five seconds; the connection closes either way.
func (n *NetConn) Close() (err error) {
	n.update(func(n *NetConn) {
		if n.closed {
			err = net.ErrClosed
			return
		}
		n.closed = true
		n.input.Release()
	})
	if err == nil {
		err = n.endOutput(func() { n.conn.closeFor(io.EOF) })
	}
	n.readDeadline.set(time.Time{})
	n.writeDeadline.set(time.Time{})
	if err != nil {
		return n.describe("close", err)
	}
	return nil
}

// endOutput calls end, and sees that the kernel has close_notify. It leaves that to the
// loop if a Write is in progress or has been cut short, as the peer may not be reading.
func (n *NetConn) endOutput(end func()) error {
	var notified *checkpoint
	if n.writeMu.TryLock() {
		notified = n.conn.sendCloseNotify()
		n.writeMu.Unlock()
	}
	if end(); notified == nil {
		return nil
	}
	loopRuns := make(chan struct{})
	if n.conn.loop.Post(func() { close(loopRuns) }) != nil {
		return nil
	}
	limit := time.NewTimer(loopAnswerLimit)
	defer limit.Stop()
	for {
		passed, changed := n.conn.out.watch(notified, queueDiscarded)
		switch {
		case passed:
			return nil
		case changed == nil:
			return n.failure()
		}
		select {
		case <-changed:
		case <-loopRuns:
			loopRuns = nil
			limit.Reset(closeNotifyLimit)
		case <-limit.C:
			if loopRuns != nil {
				return nil
			}
			return &fatalError{ErrWriteTimeout}
		}
	}
}
