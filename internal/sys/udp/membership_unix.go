//go:build linux || darwin || freebsd

package udp

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/sock"
)

func (s *Socket) join(m Membership) error {
	return s.changeMembership(m, unix.MCAST_JOIN_GROUP, unix.MCAST_JOIN_SOURCE_GROUP)
}

func (s *Socket) leave(m Membership) error {
	return s.changeMembership(m, unix.MCAST_LEAVE_GROUP, unix.MCAST_LEAVE_SOURCE_GROUP)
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
