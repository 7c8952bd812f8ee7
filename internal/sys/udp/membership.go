//go:build linux || darwin || freebsd

package udp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/sock"
)

// Join adds a membership.
func (s *Socket) Join(m Membership) error {
	err := s.changeMembership(m, unix.MCAST_JOIN_GROUP, unix.MCAST_JOIN_SOURCE_GROUP)
	err = os.NewSyscallError("setsockopt", err)
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return fmt.Errorf("%w (%w)", ErrAlreadyJoined, err)
	case errors.Is(err, unix.ENOBUFS), errors.Is(err, unix.ENOMEM), errors.Is(err, unix.ETOOMANYREFS):
		return fmt.Errorf("%w (%w)", ErrMembershipLimit, err)
	case errors.Is(err, unix.ENODEV), errors.Is(err, unix.ENXIO), errors.Is(err, unix.EADDRNOTAVAIL), errors.Is(err, unix.EINVAL):
		// EINVAL is Linux's answer for an interface without IPv6.
		return fmt.Errorf("%w (%w)", ErrNoInterface, err)
	}
	return err
}

// Leave drops a membership; without a source, all the group's on the interface.
func (s *Socket) Leave(m Membership) error {
	err := s.changeMembership(m, unix.MCAST_LEAVE_GROUP, unix.MCAST_LEAVE_SOURCE_GROUP)
	if errors.Is(err, unix.ENODEV) || errors.Is(err, unix.EADDRNOTAVAIL) {
		return nil // the interface has gone, and nothing more arrives from it
	}
	return os.NewSyscallError("setsockopt", err)
}

// changeMembership passes a group_req or a group_source_req of RFC 3678: an
// interface index, then one or two sockaddr_storage.
func (s *Socket) changeMembership(m Membership, anySource, oneSource int) error {
	request := make([]byte, groupRequestOffset)
	binary.NativeEndian.PutUint32(request, uint32(m.Interface))
	request = sock.AppendSockaddrStorage(request, m.Group)
	level, code := unix.IPPROTO_IP, anySource
	if m.Group.Is6() {
		level = unix.IPPROTO_IPV6
	}
	if m.Source.IsValid() {
		request, code = sock.AppendSockaddrStorage(request, m.Source), oneSource
	}
	return unix.SetsockoptString(s.fd, level, code, string(request))
}
