//go:build unix

package poller

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// pollEvents translates to poll(2)'s bits, which epoll shares.
func pollEvents(m Mask) (events int16) {
	if m&Input != 0 {
		events |= unix.POLLIN
	}
	if m&Output != 0 {
		events |= unix.POLLOUT
	}
	if m&Exception != 0 {
		events |= unix.POLLPRI
	}
	return events
}

func readiness(events int16) (m Mask) {
	if events&unix.POLLIN != 0 {
		m |= Input
	}
	if events&unix.POLLOUT != 0 {
		m |= Output
	}
	if events&unix.POLLPRI != 0 {
		m |= Exception
	}
	if events&(unix.POLLERR|unix.POLLHUP|unix.POLLNVAL) != 0 {
		m |= Broken
	}
	return m
}

// waitError drops the failures after which the caller should just wait again.
func waitError(call string, err error) error {
	if errors.Is(err, unix.EINTR) || errors.Is(err, unix.EAGAIN) {
		return nil
	}
	return os.NewSyscallError(call, err)
}
