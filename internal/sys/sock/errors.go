package sock

import (
	"errors"
	"net"
	"os"
	"slices"
	"syscall"

	"github.com/goace/goace/inetaddr"
)

// ShouldRetry reports whether a call that failed with err should be repeated once
// the descriptor is ready.
func ShouldRetry(err error) bool {
	return errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EINTR)
}

// IsOutOfMemory reports whether a call failed because the kernel lacked memory. No
// readiness event says when memory is free again, so repeat the call after a pause.
func IsOutOfMemory(err error) bool {
	return errors.Is(err, syscall.ENOBUFS) || errors.Is(err, syscall.ENOMEM)
}

// IsAbortedAccept reports whether an error of accept concerns only the connection that
// was being accepted, so that the listener can go on. accept(2) lists these.
func IsAbortedAccept(err error) bool {
	var errno syscall.Errno
	if !errors.As(err, &errno) {
		return false
	}
	switch errno {
	case syscall.ECONNABORTED, syscall.ECONNRESET, syscall.EPROTO, syscall.ENETDOWN, syscall.ENETUNREACH,
		syscall.EHOSTDOWN, syscall.EHOSTUNREACH, syscall.ENOPROTOOPT, syscall.ETIMEDOUT:
		return true
	}
	return false
}

// Matching returns a [net.Error] that has err's text, and under [errors.Is] and
// [errors.As] matches the others first and then err. It lets a failure keep its own
// wording and sentinel, and also match the error that package net has for it.
func Matching(err error, others ...error) error {
	return &matchingError{slices.Concat(others, []error{err})}
}

type matchingError struct{ errs []error }

func (e *matchingError) Error() string   { return e.errs[len(e.errs)-1].Error() }
func (e *matchingError) Unwrap() []error { return e.errs }

func (e *matchingError) Timeout() bool {
	cause, ok := errors.AsType[net.Error](errors.Join(e.errs...))
	return ok && cause.Timeout()
}

func (e *matchingError) Temporary() bool {
	cause, ok := errors.AsType[net.Error](errors.Join(e.errs...))
	return ok && cause.Temporary() //nolint:staticcheck // it is deprecated, but part of net.Error
}

// OpError returns a [*net.OpError] whose Timeout method is right even if cause wraps the
// timeout. Package net's own method looks no deeper than a [*os.SyscallError].
func OpError(op, network string, source, addr net.Addr, cause error) *net.OpError {
	switch cause.(type) { //nolint:errorlint // only the outermost error matters
	case net.Error, *os.SyscallError:
	default:
		if _, wrapped := errors.AsType[net.Error](cause); wrapped {
			cause = Matching(cause)
		}
	}
	return &net.OpError{Op: op, Net: network, Source: source, Addr: addr, Err: cause}
}

// DialError is [OpError] for a TCP connect. It leaves out an address that is zero.
func DialError(network string, local, remote inetaddr.Addr, cause error) *net.OpError {
	err := OpError("dial", network, nil, nil, cause)
	if local != (inetaddr.Addr{}) {
		err.Source = local.TCPAddr()
	}
	if remote != (inetaddr.Addr{}) {
		err.Addr = remote.TCPAddr()
	}
	return err
}
