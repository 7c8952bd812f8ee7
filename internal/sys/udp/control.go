//go:build linux || darwin || freebsd || windows

package udp

import (
	"net/netip"
	"unsafe"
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

// destination returns the IP address that route leads to, also on a connected socket.
func (s *Socket) destination(route *Route) netip.Addr {
	if ip := route.Peer.IP(); ip.IsValid() {
		return ip
	}
	return s.peer.IP()
}

// setDestination records where a datagram was sent. Unless that is a multicast or
// broadcast address, it is also the address to reply from.
func (m *message) setDestination(ip netip.Addr) {
	m.header.Destination = ip
	if !ip.IsMulticast() && ip != netip.AddrFrom4([4]byte{255, 255, 255, 255}) {
		m.header.Local = ip
	}
}
