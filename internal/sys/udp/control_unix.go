//go:build linux || darwin || freebsd

package udp

import (
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// appendControl appends one control message to ancillary, which must be a slice from the
// start of a controlBuffer.
func appendControl[T any](ancillary []byte, level, kind int32, value T) []byte {
	data, start := bytesOf(&value), len(ancillary)
	ancillary = ancillary[:start+unix.CmsgSpace(len(data))]
	header := (*unix.Cmsghdr)(unsafe.Pointer(&ancillary[start]))
	*header = unix.Cmsghdr{Level: level, Type: kind}
	header.SetLen(unix.CmsgLen(len(data)))
	copy(ancillary[start+unix.CmsgLen(0):], data)
	return ancillary
}

// appendTrafficClass adds the route's traffic class. The destination's family decides the
// form, since Linux ignores the IPv6 item in an IPv4 datagram from a dual-stack socket.
func (s *Socket) appendTrafficClass(ancillary []byte, route *Route) []byte {
	if s.destination(route).Is4() {
		return appendControl(ancillary, unix.IPPROTO_IP, unix.IP_TOS, route.TrafficClass)
	}
	return appendControl(ancillary, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, int32(route.TrafficClass))
}

// appendSource adds the route's source address and interface, if it has any.
func (s *Socket) appendSource(ancillary []byte, route *Route) []byte {
	source := route.Source
	if !source.IsValid() && (route.Interface != 0 || s.options.MulticastInterface.IPv4.IsValid()) {
		source = s.impliedSource(route)
	}
	if !source.IsValid() {
		if route.Interface == 0 {
			return ancillary
		}
		source = netip.IPv6Unspecified()
		if s.destination(route).Is4() {
			source = netip.IPv4Unspecified()
		}
	}
	if !s.ipv6 {
		return appendSource4(ancillary, source.As4(), route.Interface)
	}
	return appendControl(ancillary, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO,
		unix.Inet6Pktinfo{Addr: source.As16(), Ifindex: uint32(route.Interface)})
}

// parseControl fills in m from the first length bytes of its ancillary data.
func (m *message) parseControl(length int) {
	for rest := m.control.bytes()[:length]; len(rest) >= unix.CmsgLen(0); {
		header, data, remainder, err := unix.ParseOneSocketControlMessage(rest)
		if err != nil {
			return
		}
		rest = remainder
		switch {
		case header.Level != unix.IPPROTO_IPV6:
			m.parseSystemControl(header.Level, header.Type, data)
		case header.Type == unix.IPV6_PKTINFO:
			if info, ok := decode[unix.Inet6Pktinfo](data); ok && !m.header.Destination.IsValid() {
				m.header.Interface = int(info.Ifindex)
				m.setDestination(netip.AddrFrom16(info.Addr).Unmap())
			}
		case header.Type == unix.IPV6_TCLASS:
			if class, ok := decode[int32](data); ok {
				m.header.TrafficClass = uint8(class)
			}
		}
	}
}
