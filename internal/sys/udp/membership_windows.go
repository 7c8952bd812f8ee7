package udp

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"golang.org/x/sys/windows"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
)

// These options are missing from package windows.
const (
	ipAddSourceMembership  = 15
	ipDropSourceMembership = 16
	mcastJoinSourceGroup   = 45
	mcastLeaveSourceGroup  = 46
)

// membershipOptions has the option for each family, without and with a source.
type membershipOptions struct{ any4, source4, any6, source6 int }

func (s *Socket) join(m Membership) error {
	return s.changeMembership(m, membershipOptions{windows.IP_ADD_MEMBERSHIP, ipAddSourceMembership, windows.IPV6_JOIN_GROUP, mcastJoinSourceGroup})
}

func (s *Socket) leave(m Membership) error {
	return s.changeMembership(m, membershipOptions{windows.IP_DROP_MEMBERSHIP, ipDropSourceMembership, windows.IPV6_LEAVE_GROUP, mcastLeaveSourceGroup})
}

func (s *Socket) changeMembership(m Membership, options membershipOptions) error {
	group, index := m.Group.AsSlice(), binary.NativeEndian.AppendUint32(nil, uint32(m.Interface))
	switch {
	case m.Group.Is4() && m.Source.IsValid(): // an ip_mreq_source
		return s.setWithInterface4(options.source4, slices.Concat(group, m.Source.AsSlice()), m.Interface)
	case m.Group.Is4(): // an ip_mreq
		return s.setWithInterface4(options.any4, group, m.Interface)
	case m.Source.IsValid(): // a group_source_req, whose addresses are aligned to eight bytes
		return s.setBytes(windows.IPPROTO_IPV6, options.source6, slices.Concat(index, make([]byte, 4), sockaddrStorage6(m.Group), sockaddrStorage6(m.Source)))
	}
	return s.setBytes(windows.IPPROTO_IPV6, options.any6, slices.Concat(group, index)) // an ipv6_mreq
}

func sockaddrStorage6(ip netip.Addr) []byte {
	var name sock.RawAddr
	name.Set(inetaddr.From(netip.AddrPortFrom(ip, 0)), true)
	storage := make([]byte, 128)
	copy(storage, bytesOf(&name))
	return storage
}

func (s *Socket) setMulticastInterface4(iface Interface) error {
	if iface.IPv4.IsValid() {
		return s.setBytes(windows.IPPROTO_IP, windows.IP_MULTICAST_IF, iface.IPv4.AsSlice())
	}
	return s.setWithInterface4(windows.IP_MULTICAST_IF, nil, iface.Index)
}

// setWithInterface4 sets an IPv4 option whose value is start and then an interface. Windows
// reads an address in 0.0.0.0/8 as an index. Wine does not, and needs the interface's address.
func (s *Socket) setWithInterface4(code int, start []byte, index int) error {
	err := s.setBytes(windows.IPPROTO_IP, code, binary.BigEndian.AppendUint32(start, uint32(index)))
	if err == nil || index == 0 || errors.Is(err, syscall.ENOBUFS) {
		return err
	}
	addrs, _ := (&net.Interface{Index: index}).Addrs() // none if it has gone
	for _, addr := range addrs {
		if subnet, ok := addr.(*net.IPNet); ok && subnet.IP.To4() != nil {
			return s.setBytes(windows.IPPROTO_IP, code, append(start, subnet.IP.To4()...))
		}
	}
	return err
}

func (s *Socket) setBytes(level, code int, value []byte) error {
	return sock.Translate(windows.Setsockopt(windows.Handle(s.fd), int32(level), int32(code), &value[0], int32(len(value))))
}
