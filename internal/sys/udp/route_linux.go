package udp

import (
	"fmt"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/sock"
)

// DefaultInterface returns the index of the interface that the routing table has for
// group, or 0 if that cannot be learnt. A join with index 0 would choose the same
// interface, but a leave with index 0 may drop the group on a different one.
func DefaultInterface(group netip.Addr) int {
	return outgoingInterface(lookUpRoute(group, netip.Addr{}, 0))
}

// CheckRoute returns an error if the kernel would ignore what route requires. For an IPv6
// datagram whose source is fixed, Linux takes the interface only as a choice between
// equally good routes. So in that case CheckRoute asks which route it would take.
func (s *Socket) CheckRoute(route *Route) error {
	to, source := s.destination(route), route.Source
	if !source.IsValid() || source.IsUnspecified() {
		source = s.local.IP()
	}
	if !route.InterfaceRequired || to.Is4() || to.IsMulticast() || to.IsLinkLocalUnicast() ||
		!source.IsValid() || source.IsUnspecified() || source.IsMulticast() {
		return nil
	}
	message := lookUpRoute(to, source, route.Interface)
	if found, ok := decode[unix.RtMsg](message.Data); ok && found.Type == unix.RTN_LOCAL || outgoingInterface(message) == route.Interface {
		return nil
	}
	return fmt.Errorf("%w: found no best route from %v on index %d", ErrNoInterface, source, route.Interface)
}

// outgoingInterface returns the index in a route's message, or 0.
func outgoingInterface(message syscall.NetlinkMessage) int {
	attributes, _ := syscall.ParseNetlinkRouteAttr(&message) // none if there is no route
	for _, attribute := range attributes {
		if index, ok := decode[int32](attribute.Value); ok && attribute.Attr.Type == unix.RTA_OIF {
			return int(index)
		}
	}
	return 0
}

// isBroadcast reports whether ip is known to be a broadcast address.
func isBroadcast(ip netip.Addr) bool {
	route, ok := decode[unix.RtMsg](lookUpRoute(ip, netip.Addr{}, 0).Data)
	return ok && route.Type == unix.RTN_BROADCAST || ip == netip.AddrFrom4([4]byte{255, 255, 255, 255})
}

// lookUpRoute returns the kernel's route to ip, or an empty message. The source and the
// index of the outgoing interface may be zero.
func lookUpRoute(ip, source netip.Addr, index int) (none syscall.NetlinkMessage) {
	fd, err := sock.New(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE)
	if err != nil {
		return none
	}
	defer sock.Close(fd)
	if unix.Sendto(fd, routeRequest(ip, source, index), 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}) != nil {
		return none
	}
	// The kernel queues its answer during Sendto, so there is no need to wait.
	answer := make([]byte, 4096)
	n, _, err := unix.Recvfrom(fd, answer, unix.MSG_DONTWAIT)
	if err != nil {
		return none
	}
	messages, err := syscall.ParseNetlinkMessage(answer[:n])
	if err != nil || len(messages) == 0 || messages[0].Header.Type != unix.RTM_NEWROUTE {
		return none
	}
	return messages[0]
}

func routeRequest(ip, source netip.Addr, index int) []byte {
	route := unix.RtMsg{Family: unix.AF_INET6, Dst_len: uint8(ip.BitLen()), Src_len: uint8(source.BitLen())}
	if ip.Is4() {
		route.Family = unix.AF_INET
	}
	body := appendAttribute(bytesOf(&route), unix.RTA_DST, ip.AsSlice())
	if source.IsValid() {
		body = appendAttribute(body, unix.RTA_SRC, source.AsSlice())
	}
	if index != 0 {
		body = appendAttribute(body, unix.RTA_OIF, bytesOf(new(int32(index))))
	}
	header := unix.NlMsghdr{Len: uint32(unix.SizeofNlMsghdr + len(body)), Type: unix.RTM_GETROUTE, Flags: unix.NLM_F_REQUEST}
	return append(bytesOf(&header), body...)
}

// appendAttribute appends a route attribute, whose length must be a multiple of 4.
func appendAttribute(message []byte, kind uint16, value []byte) []byte {
	attribute := unix.RtAttr{Len: uint16(unix.SizeofRtAttr + len(value)), Type: kind}
	return append(append(message, bytesOf(&attribute)...), value...)
}
