//go:build linux || darwin || freebsd

package udp

import (
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// controlBuffer is aligned room for the ancillary data of a message to send: packet
// information, a traffic class and a GSO segment size.
type controlBuffer [20]uint64

func (c *controlBuffer) bytes() []byte { return bytesOf(c) }

// receivedControl is aligned room for the ancillary data that arrives. The packet
// information of both families, a GRO segment size, a timestamp, a drop count and a
// traffic class take 176 bytes. The rest is for items that a Control hook turns on, which
// would otherwise displace these.
type receivedControl [64]uint64

func (c *receivedControl) bytes() []byte { return bytesOf(c) }

func bytesOf[T any](value *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(value)), unsafe.Sizeof(*value))
}

// decode copies the start of data into a T, and reports whether there was enough.
func decode[T any](data []byte) (value T, ok bool) {
	n := copy(bytesOf(&value), data)
	return value, n == int(unsafe.Sizeof(value))
}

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

// destination returns the IP address that route leads to, also on a connected socket.
func (s *Socket) destination(route *Route) netip.Addr {
	if ip := route.Peer.IP(); ip.IsValid() {
		return ip
	}
	return s.peer.IP()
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

// setDestination records where a datagram was sent. Unless that is a multicast or
// broadcast address, it is also the address to reply from.
func (m *message) setDestination(ip netip.Addr) {
	m.header.Destination = ip
	if !ip.IsMulticast() && ip != netip.AddrFrom4([4]byte{255, 255, 255, 255}) {
		m.header.Local = ip
	}
}
