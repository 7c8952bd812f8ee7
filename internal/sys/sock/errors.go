package sock

import (
	"errors"
	"syscall"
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
