package svc

import (
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/goace/goace/internal/sys/sock"
)

// A TLS peer says why it gives up in an alert, and then often resets. A write or a read
// may fail before the alert has been decrypted, or the connection may be closing and
// discard its input. This file finds the alert all the same. It runs on the loop.

// isAlert reports whether err holds a TLS alert that either end has sent.
func isAlert(err error) bool { return hasOp(err, "remote error") || hasOp(err, "local error") }

func isPeerAlert(err error) bool { return hasOp(err, "remote error") }

func hasOp(err error, name string) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == name
}

func isSocketFailure(err error) bool { return hasOp(err, "read") || hasOp(err, "write") }

// keepForAlert takes input that will not be delivered, and consumes its block. It keeps
// the first of it for peerAlert, and reports whether there is room for more.
func (c *Conn) keepForAlert(p piece) bool {
	s := c.session()
	if encrypted, _ := s.backlog(); !s.secure() || encrypted >= maxTLSBacklog || c.state.phase() == phaseClosed {
		p.block.Release()
		return false
	}
	s.pump.Feed(c.loop.keep(p))
	return true
}

// withPeerAlert returns cause, with the alert in front that the peer has sent, if any.
// It leaves a cause that is not the socket's as it is.
func (c *Conn) withPeerAlert(cause error) error {
	s := c.session()
	if !s.secure() || cause != nil && !isSocketFailure(cause) {
		return cause
	}
	for cause != nil && c.fd >= 0 {
		n, _ := sock.Recv(int(c.fd), c.loop.scratch)
		if n == 0 || !c.keepForAlert(piece{bytes: c.loop.scratch[:n]}) {
			break
		}
	}
	var err error
	c.guard(func() { // a session cache may panic
		for n := 1; n > 0; {
			n, err = s.pump.Read(c.loop.scratch)
		}
	})
	if !isPeerAlert(err) {
		return cause
	}
	return joinCauses(err, cause)
}

// joinCauses returns an error that matches both. second may be nil.
func joinCauses(first, second error) error {
	if second == nil {
		return first
	}
	return fmt.Errorf("%w; %w", first, second)
}

// handshakeFailed closes the connection. The handshake's error comes before that of the
// socket if it tells more than that the input has ended.
func (c *Conn) handshakeFailed(err error) {
	if earlier := c.cause(); isSocketFailure(earlier) && !isEndOfInput(err) {
		c.needCold().cause.Store(new(joinCauses(fmt.Errorf("TLS handshake: %w", err), earlier)))
	}
	var options closeOptions
	if c.cfg.Client {
		// A reset after the alert keeps TIME_WAIT from holding the local port. If the system
		// cannot tell when the alert has arrived, though, the reset would wait for a timeout.
		if _, known := c.socket().Unacknowledged(); known {
			options = resetPeer
		}
	}
	c.end(onClose, options, fmt.Errorf("TLS handshake: %w", err))
}

func isEndOfInput(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}
