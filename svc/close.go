package svc

import (
	"io"

	"github.com/goace/goace/internal/sys/sock"
)

// Close ends input and refuses further sends. What is queued goes out within
// [ConnConfig.Linger], and then HandleClose is called. Close does not wait, may
// be repeated, and always returns nil.
func (c *Conn) Close() error {
	c.end(onClose, 0, nil)
	return nil
}

// CloseWrite refuses further sends, and gives the peer end of file behind what is
// queued. Input goes on, and when that has ended too, the connection closes.
// CloseWrite does not wait, may be repeated, and always returns nil.
func (c *Conn) CloseWrite() error {
	c.end(onCloseWrite, 0, nil)
	return nil
}

// Abort drops what is queued and resets the connection, even during Close.
// HandleClose follows with [ErrAborted]. In HandleClose itself, Abort still turns
// the close into a reset.
func (c *Conn) Abort() { c.abortWithReset(ErrAborted) }

// AbortAfterDelivery is like Close, but when the peer has everything it gets a
// reset in the place of end of file. That is how a relay passes on a failure.
// Lingering counts from the last time that the peer took anything, and HandleClose
// follows with [ErrAborted]. On a system that cannot tell what the peer has, the reset
// comes at the end of Linger; see [ErrUnconfirmed].
func (c *Conn) AbortAfterDelivery() { c.end(onClose, lingerFromProgress|resetPeer, ErrAborted) }

// abortWithReset drops what is queued, and closes with a TCP reset.
func (c *Conn) abortWithReset(cause error) { c.end(onAbort, resetPeer, cause) }

// closeNow drops what is queued, and closes with a TCP reset only if that was anything.
func (c *Conn) closeNow(cause error) { c.end(onAbort, 0, cause) }

// closeFor is Close with a cause, such as a callback's error: what is queued still goes
// out. A bare io.EOF is an orderly end, with no cause.
func (c *Conn) closeFor(err error) {
	if err == io.EOF { //nolint:errorlint // a wrapped one is a failure
		c.end(onClose, lingerFromProgress, nil)
	} else {
		c.end(onClose, 0, err)
	}
}

// end records a wish to stop. What has been published for the connection joins its
// queue first, to be sent or else counted as lost.
func (c *Conn) end(event closeEvent, options closeOptions, cause error) {
	c.setCause(cause)
	c.queuePublished()
	c.changePhase(event, options)
}

// setCause keeps the first cause that is not nil.
func (c *Conn) setCause(cause error) {
	if cause != nil && c.state.phase() != phaseClosed {
		c.needCold().cause.CompareAndSwap(nil, new(cause))
	}
}

// cause returns the first reason to close, or nil.
func (c *Conn) cause() error {
	if cold := c.cold.Load(); cold != nil && cold.cause.Load() != nil {
		return *cold.cause.Load()
	}
	return nil
}

// changePhase closes the send queue before the phase changes, so that the loop cannot
// end the output ahead of a last send.
func (c *Conn) changePhase(event closeEvent, options closeOptions) {
	c.out.close()
	c.state.apply(event, options)
	c.schedule()
}

// continueClosing takes the steps of an orderly end, and reports whether all are done.
func (c *Conn) continueClosing() (done bool) {
	switch phase := c.state.phase(); {
	case phase == phaseAborting:
		return true
	case phase == phaseBroken:
		return c.in.is(inputEnded)
	case c.in.is(inputEnded) && !phase.closing():
		c.closeFor(io.EOF)
	}
	if c.state.phase().mayWrite() {
		c.endOutput()
	}
	phase := c.state.phase()
	if phase == phaseLingering && (c.in.is(peerEnded) && !c.state.has(resetPeer) || c.delivered()) {
		return true
	}
	if phase.closing() {
		c.needTimeouts().startLinger(c.loop.clock.Now())
	}
	return false
}

// endOutput sends end of file if everything else has been written.
func (c *Conn) endOutput() {
	s, closing := c.session(), c.state.closing()
	switch {
	case c.outputInFlight(), s.hasOutput(), s.secure() && c.out.atCheckpoint():
		return
	case s != nil && s.failed:
	case c.out.queued() > 0, !closing && (s.handshaking() || c.in.is(upgrading)):
		return
	case s.handshaking(): // no output is waiting for the handshake, so give it up
		c.closeSession(s)
	case s != nil && !c.state.has(resetPeer) && s.notifyClose():
		c.seekEOFBehindCloseNotify()
		if s.hasOutput() { // an adopted tls.Conn may have sent the alert already
			c.noteDeliveryBeforeCloseNotify(s)
		}
		c.schedule()
		return
	}
	c.state.apply(onOutputEnded, 0)
	if (!c.in.is(peerEnded) || !closing) && !c.state.has(resetPeer) {
		_ = c.socket().ShutdownWrite() // if the peer is gone, reading will say so
	}
}

// delivered reports whether the socket can be closed without loss, or has nothing left to
// lose. Input that comes after the close makes TCP reset, and drop what it has not delivered.
func (c *Conn) delivered() bool {
	if !c.isTCP() {
		_ = c.discardUnread()
		return true
	}
	n, known := c.socket().Unacknowledged()
	known = known || c.traffic.bytesOut.Load() == 0
	switch {
	case c.state.has(resetPeer):
		return known && n == 0 || c.disconnected()
	case !known:
		return false
	case sock.CountsSequenceNumbers() && n <= 1: // the end of file counts as one byte
		_ = c.discardUnread()
		return true
	case n > 0:
		return false
	}
	// A reset empties the send buffer too.
	if err := c.discardUnread(); err != nil && !c.onlyCloseNotifyAtRisk() {
		c.setCause(c.opError("read", err))
	}
	return true
}

// endLinger closes a connection whose output is all with the kernel, when a limit has run out.
func (c *Conn) endLinger(cause error) {
	if c.delivered() {
		return
	}
	if _, known := c.socket().Unacknowledged(); known {
		c.closeNow(cause)
		return
	}
	_ = c.discardUnread() // the kernel goes on sending after a close that is no reset
	c.end(onAbort, unconfirmed, nil)
}

// discardUnread empties the socket before it is closed, as unread input would make the
// kernel send a TCP reset. It gives up on a peer that is still sending. It returns the
// error of a socket that has failed.
func (c *Conn) discardUnread() error {
	for range 16 {
		n, err := c.socket().Recv(c.loop.scratch)
		if sock.ShouldRetry(err) {
			return nil
		}
		if n <= 0 {
			return err
		}
		c.keepForAlert(piece{bytes: c.loop.scratch[:n]})
	}
	return nil
}
