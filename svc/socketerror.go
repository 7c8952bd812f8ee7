package svc

import (
	"os"
	"syscall"

	"github.com/goace/goace/internal/event/timerq"
	"github.com/goace/goace/internal/sys/sock"
)

// readFailed hears from the transport that the socket will give no more.
func (c *Conn) readFailed(err error) {
	if c.fail("read", err, c.in.backlogged || c.workersActive()) {
		c.receivedEOF()
	}
}

// writeFailed hears from the transport that the socket will take no more.
func (c *Conn) writeFailed(err error) { c.fail("write", err, !c.in.is(inputEnded)) }

// fail ends the connection for an error of a system call. A peer often says why
// before it resets, so input that may remain is delivered first.
// fail reports whether it has left the connection open for that.
func (c *Conn) fail(call string, err error, inputRemains bool) bool {
	if errno, bare := err.(syscall.Errno); bare { //nolint:errorlint // others have their name already
		err = os.NewSyscallError(call, errno)
	}
	switch phase := c.state.phase(); {
	case phase == phaseBroken:
		return true
	case !inputRemains || !c.opened || phase.closing() || c.in.is(upgrading) || !c.inputWillEnd():
		c.closeNow(err)
		return false
	}
	c.end(onSocketFailure, 0, err)
	c.out.endCongestion()
	c.needTimeouts().startLinger(timerq.Now())
	c.failWaiters(c.describe("connection with", err))
	return true
}

// inputWillEnd reports whether reading will soon come to an end. A Unix socket stays
// connected to a peer that has gone or only stopped reading, so its input is shut.
func (c *Conn) inputWillEnd() bool {
	return c.disconnected() || !c.isTCP() && sock.ShutdownRead(int(c.fd)) == nil
}

// disconnected reports whether TCP has given the connection up.
func (c *Conn) disconnected() bool {
	connected, _ := sock.Connected(int(c.fd))
	return !connected
}
