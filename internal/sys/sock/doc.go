// Package sock makes the system calls on stream sockets and other descriptors.
// No call waits, apart from those on files, and every descriptor that it makes
// is non-blocking and closed on exec. Transfers return a bare [syscall.Errno].
// On Windows everything fails with [errors.ErrUnsupported].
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

// IsOutOfMemory reports whether the kernel lacked memory. Readiness will not tell
// when that is over, so the call should be repeated after a pause.
func IsOutOfMemory(err error) bool {
	return errors.Is(err, syscall.ENOBUFS) || errors.Is(err, syscall.ENOMEM)
}

// IsAbortedAccept reports whether an error of accept concerns only the connection
// that was next in line. accept(2) lists these.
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

// DupConn returns a descriptor of the caller's own for c's open file.
func DupConn(c syscall.Conn) (fd int, err error) {
	if c == nil {
		return -1, errors.New("nil descriptor source")
	}
	raw, err := c.SyscallConn()
	if err != nil {
		return -1, err
	}
	if controlErr := raw.Control(func(original uintptr) { fd, err = Dup(int(original)) }); controlErr != nil {
		return -1, controlErr
	}
	return fd, err
}
