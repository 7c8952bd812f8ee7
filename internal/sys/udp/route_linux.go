package udp

import (
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/sock"
)

// DefaultInterface returns the index of the interface that the routing table has for
// group, or 0 if that cannot be learnt. A join with index 0 would choose the same
// interface, but a leave with index 0 may drop the group on a different one.
func DefaultInterface(group netip.Addr) int {
	message := lookUpRoute(group)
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
	route, ok := decode[unix.RtMsg](lookUpRoute(ip).Data)
	return ok && route.Type == unix.RTN_BROADCAST || ip == netip.AddrFrom4([4]byte{255, 255, 255, 255})
}

// lookUpRoute returns the kernel's route to ip, or an empty message.
func lookUpRoute(ip netip.Addr) (none syscall.NetlinkMessage) {
	fd, err := sock.New(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE)
	if err != nil {
		return none
	}
	defer sock.Close(fd)
	if unix.Sendto(fd, routeRequest(ip), 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}) != nil {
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

func routeRequest(ip netip.Addr) []byte {
	var request struct {
		header      unix.NlMsghdr
		route       unix.RtMsg
		attribute   unix.RtAttr
		destination [16]byte
	}
	size := copy(request.destination[:], ip.AsSlice())
	length := unix.SizeofNlMsghdr + unix.SizeofRtMsg + unix.SizeofRtAttr + size
	request.header = unix.NlMsghdr{Len: uint32(length), Type: unix.RTM_GETROUTE, Flags: unix.NLM_F_REQUEST}
	request.route = unix.RtMsg{Family: unix.AF_INET6, Dst_len: uint8(ip.BitLen())}
	if ip.Is4() {
		request.route.Family = unix.AF_INET
	}
	request.attribute = unix.RtAttr{Len: uint16(unix.SizeofRtAttr + size), Type: unix.RTA_DST}
	return bytesOf(&request)[:length]
}
