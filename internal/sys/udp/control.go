//go:build linux || darwin || freebsd

package udp

import (
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// controlBuffer is aligned room for a message's ancillary data. The most that arrives is
// the packet information of both IPv4 and IPv6, and a GRO segment size.
type controlBuffer [20]uint64

func (c *controlBuffer) bytes() []byte { return bytesOf(c) }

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
		if route.Peer.IP().Is4() {
			source = netip.IPv4Unspecified()
		}
	}
	if !s.ipv6 {
		return appendSource4(ancillary, source.As4(), route.Interface)
	}
	return appendControl(ancillary, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO,
		unix.Inet6Pktinfo{Addr: source.As16(), Ifindex: uint32(route.Interface)})
}

// parseControl fills in m's local addresses, interface and segment size from the first
// length bytes of its ancillary data.
func (m *message) parseControl(length int) {
	for rest := m.control.bytes()[:length]; len(rest) >= unix.CmsgLen(0); {
		header, data, remainder, err := unix.ParseOneSocketControlMessage(rest)
		if err != nil {
			return
		}
		rest = remainder
		if header.Level != unix.IPPROTO_IPV6 || header.Type != unix.IPV6_PKTINFO {
			m.parseSystemControl(header.Level, header.Type, data)
		} else if info, ok := decode[unix.Inet6Pktinfo](data); ok && !m.header.Destination.IsValid() {
			m.header.Interface = int(info.Ifindex)
			m.setDestination(netip.AddrFrom16(info.Addr).Unmap())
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
