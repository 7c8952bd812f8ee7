package svc

import "runtime"

// A TLS peer sends close_notify and then closes its socket, without waiting for ours. Ours
// then makes the peer's kernel reset, and this file keeps that from counting as a failure.

// noteDeliveryBeforeCloseNotify records whether the input has ended and the peer's kernel has
// acknowledged all output. Call it only when close_notify is about to be written: on some
// systems a reset zeroes the count, and only the failure of that write shows it.
func (c *Conn) noteDeliveryBeforeCloseNotify(s *tlsSession) {
	if c.in.is(inputEnded) && !c.in.is(peerEnded) {
		n, known := c.socket().Unacknowledged()
		s.delivered.Store(known && n == 0)
	}
}

// onlyCloseNotifyAtRisk reports whether a failed read leaves nothing undelivered but our
// close_notify. A reset that came before that was written has another cause, and remains a failure.
func (c *Conn) onlyCloseNotifyAtRisk() bool {
	s := c.session()
	return s != nil && s.delivered.Load() && s.wroteCloseNotify() && !c.outputInFlight()
}

// seekEOFBehindCloseNotify reads the end of file of a peer that has closed, before our alert
// makes it reset. Windows would then give the reset in its place.
func (c *Conn) seekEOFBehindCloseNotify() {
	if runtime.GOOS == "windows" && c.in.is(inputEnded) && !c.in.is(peerEnded) {
		if n, err := c.socket().Recv(c.loop.scratch); n == 0 && err == nil {
			c.receivedEOF()
		}
	}
}
