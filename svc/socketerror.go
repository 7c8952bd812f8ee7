package svc

import (
	"net"
	"os"
	"syscall"

	"github.com/goace/goace/internal/sys/sock"
)

// readFailed hears from the transport that the socket will give no more.
func (c *Conn) readFailed(err error) {
	if c.onlyCloseNotifyAtRisk() || c.fail("read", err, c.in.backlogged || c.workersActive()) {
		c.receivedEOF()
	}
}

// writeFailed hears from the transport that the socket will take no more.
func (c *Conn) writeFailed(err error) { c.fail("write", err, !c.in.is(inputEnded)) }

// fail ends the connection for an error of a system call. A peer often says why
// before it resets, so input that may remain is delivered first.
// fail reports whether it has left the connection open for that.
func (c *Conn) fail(call string, err error, inputRemains bool) bool {
	phase, s := c.state.phase(), c.session()
	if phase == phaseBroken {
		return true
	}
	err = c.opError(call, err)
	// A handshake in progress may have yet to read the peer's alert.
	inputMatters := inputRemains && c.opened && !c.in.is(upgrading) || s.handshaking() && s.begun()
	if !inputMatters || phase.closing() || !c.inputWillEnd() {
		c.closeNow(err)
		return false
	}
	c.end(onSocketFailure, 0, err)
	c.out.endCongestion()
	c.needTimeouts().startLinger(c.loop.clock.Now())
	c.failWaiters(c.describe("connection with", err))
	return true
}

// opError gives the error of a system call the form that it has in package net.
func (c *Conn) opError(call string, err error) error {
	local, remote := c.netAddrs()
	return &net.OpError{Op: call, Net: local.Network(), Source: local, Addr: remote, Err: asSyscallError(call, err)}
}

// asSyscallError names the system call in a bare error number.
func asSyscallError(call string, err error) error {
	if errno, bare := err.(syscall.Errno); bare { //nolint:errorlint // others have their name already
		return os.NewSyscallError(call, errno)
	}
	return err
}

// inputWillEnd reports whether reading will soon come to an end. A Unix socket stays
// connected to a peer that has gone or only stopped reading, so its input is shut.
func (c *Conn) inputWillEnd() bool {
	return c.disconnected() || !c.isTCP() && sock.ShutdownRead(int(c.fd)) == nil
}

// disconnected reports whether TCP has given the connection up.
func (c *Conn) disconnected() bool { return !c.socket().Connected() }
