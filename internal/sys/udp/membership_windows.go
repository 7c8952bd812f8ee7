package udp

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
)

// These options are missing from package windows.
const (
	mcastJoinSourceGroup  = 45
	mcastLeaveSourceGroup = 46
)

func (s *Socket) join(m Membership) error {
	return s.changeMembership(m, windows.IP_ADD_MEMBERSHIP, windows.IPV6_JOIN_GROUP, mcastJoinSourceGroup)
}

func (s *Socket) leave(m Membership) error {
	return s.changeMembership(m, windows.IP_DROP_MEMBERSHIP, windows.IPV6_LEAVE_GROUP, mcastLeaveSourceGroup)
}

// changeMembership passes an ip_mreq or an ipv6_mreq, or with a source a group_source_req.
func (s *Socket) changeMembership(m Membership, anySource4, anySource6, oneSource int) error {
	group := m.Group.AsSlice()
	switch {
	case m.Source.IsValid() && m.Group.Is4():
		return s.setBytes(windows.IPPROTO_IP, oneSource, groupSourceRequest(m))
	case m.Source.IsValid():
		return s.setBytes(windows.IPPROTO_IPV6, oneSource, groupSourceRequest(m))
	case m.Group.Is4():
		return s.setWithInterface4(anySource4, group, m.Interface)
	}
	return s.setBytes(windows.IPPROTO_IPV6, anySource6, binary.NativeEndian.AppendUint32(group, uint32(m.Interface)))
}

func groupSourceRequest(m Membership) []byte {
	var request struct {
		index, _ uint32
		addrs    [2]struct { // each is a sockaddr_storage
			name sock.RawAddr
			_    [128 - unsafe.Sizeof(sock.RawAddr{})]byte
		}
	}
	request.index = uint32(m.Interface)
	for i, ip := range []netip.Addr{m.Group, m.Source} {
		request.addrs[i].name.Set(inetaddr.From(netip.AddrPortFrom(ip, 0)), ip.Is6())
	}
	return bytesOf(&request)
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
