package svc

import (
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
)

// This file gives a NetConn the errors that net and crypto/tls give for the same events.

// errOutputEnded is for a write after CloseWrite, which package net reports as EPIPE.
var errOutputEnded = fmt.Errorf("%w: %w", os.NewSyscallError("write", syscall.EPIPE), net.ErrClosed)

func (n *NetConn) describe(op string, err error) error {
	if isAlert(err) {
		return err // crypto/tls has made it a net.OpError, whose Op says which end sent it
	}
	return &net.OpError{Op: op, Net: n.local.Network(), Source: n.local, Addr: n.remote, Err: err}
}

// writeError turns the reason for which a write stopped into the one to report.
func (n *NetConn) writeError(err error) error {
	switch {
	case n.isClosed():
		return net.ErrClosed
	case err == os.ErrDeadlineExceeded: //nolint:errorlint // only the caller's deadline is bare
		return err
	case !errors.Is(err, ErrClosed):
		return asFinal(err)
	}
	if failure := n.failure(); failure != nil {
		return failure
	}
	return errOutputEnded
}

// failure returns why the connection has failed or is failing, or nil.
func (n *NetConn) failure() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.cause != nil {
		return n.cause
	}
	return asFinal(n.conn.cause())
}

// asFinal returns the form in which a NetConn reports a cause that has ended it.
func asFinal(cause error) error {
	if op, ok := cause.(*net.OpError); ok && !isAlert(op) { //nolint:errorlint // describe adds this layer again
		cause = op.Err
	}
	switch {
	case errors.Is(cause, os.ErrDeadlineExceeded), errors.Is(cause, syscall.ETIMEDOUT):
		return &fatalError{cause}
	case errors.Is(cause, ErrAborted):
		return fmt.Errorf("%w: %w", cause, net.ErrClosed)
	}
	return cause
}

// A fatalError is a timeout that has ended the connection. It matches all that its cause
// does, except that it does not look like a deadline, which a caller would extend and
// retry for ever. It has no Unwrap, which would let errors.Is find the deadline.
type fatalError struct{ cause error }

func (e *fatalError) Error() string { return e.cause.Error() }

func (e *fatalError) Is(target error) bool {
	return target != os.ErrDeadlineExceeded && errors.Is(e.cause, target)
}

func (e *fatalError) As(target any) bool { return errors.As(e.cause, target) }
