//go:build linux || darwin || freebsd || windows

package udp

import (
	"errors"
	"fmt"
	"os"
	"syscall"
)

// Join adds a membership.
func (s *Socket) Join(m Membership) error {
	err := os.NewSyscallError("setsockopt", s.join(m))
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("%w (%w)", ErrAlreadyJoined, err)
	case errors.Is(err, syscall.ENOBUFS), errors.Is(err, syscall.ENOMEM), errors.Is(err, syscall.ETOOMANYREFS):
		return fmt.Errorf("%w (%w)", ErrMembershipLimit, err)
	case errors.Is(err, syscall.ENODEV), errors.Is(err, syscall.ENXIO), errors.Is(err, syscall.EADDRNOTAVAIL), errors.Is(err, syscall.EINVAL):
		// EINVAL is Linux's answer for an interface without IPv6.
		return fmt.Errorf("%w (%w)", ErrNoInterface, err)
	}
	return err
}

// Leave drops a membership; without a source, all the group's on the interface.
func (s *Socket) Leave(m Membership) error {
	err := s.leave(m)
	if errors.Is(err, syscall.ENODEV) || errors.Is(err, syscall.EADDRNOTAVAIL) {
		return nil // the interface has gone, and nothing more arrives from it
	}
	return os.NewSyscallError("setsockopt", err)
}
