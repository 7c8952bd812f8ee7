package udp

import (
	"net/netip"
	"unsafe"

	"golang.org/x/sys/windows"
)

// controlHeader is WSACMSGHDR. Its length counts the header and the data, but no padding.
type controlHeader struct {
	length      uintptr
	level, kind int32
}

const controlHeaderSize = int(unsafe.Sizeof(controlHeader{}))

func alignControl(length int) int {
	const alignment = int(unsafe.Alignof(controlHeader{}))
	return (length + alignment - 1) &^ (alignment - 1)
}

func appendControl[T any](ancillary []byte, level, kind int32, value T) []byte {
	data := bytesOf(&value)
	header := controlHeader{uintptr(controlHeaderSize + len(data)), level, kind}
	ancillary = append(append(ancillary, bytesOf(&header)...), data...)
	return ancillary[:alignControl(len(ancillary))]
}

// appendSource goes by the destination's family, since a dual-stack socket does not take a
// mapped address here.
func (s *Socket) appendSource(ancillary []byte, route *Route) []byte {
	source, index := route.Source, uint32(route.Interface)
	if !source.IsValid() {
		if index == 0 {
			return ancillary
		}
		source = s.local.IP()
	}
	if !s.destination(route).Is4() {
		return appendControl(ancillary, windows.IPPROTO_IPV6, windows.IPV6_PKTINFO, windows.IN6_PKTINFO{Addr: source.As16(), Ifindex: index})
	}
	info := windows.IN_PKTINFO{Ifindex: index}
	if source.Is4() { // or else the socket is bound to every interface of both families
		info.Addr = source.As4()
	}
	return appendControl(ancillary, windows.IPPROTO_IP, windows.IP_PKTINFO, info)
}

func (m *message) parseControl(length int) {
	for rest := m.control.bytes()[:length]; ; {
		header, ok := decode[controlHeader](rest)
		if !ok || header.length < uintptr(controlHeaderSize) || header.length > uintptr(len(rest)) {
			return
		}
		m.parseItem(header.level, header.kind, rest[controlHeaderSize:header.length])
		rest = rest[min(alignControl(int(header.length)), len(rest)):]
	}
}

func (m *message) parseItem(level, kind int32, data []byte) {
	switch [2]int32{level, kind} {
	case [2]int32{windows.IPPROTO_IP, windows.IP_PKTINFO}:
		if info, ok := decode[windows.IN_PKTINFO](data); ok {
			m.header.Interface = int(info.Ifindex)
			m.setDestination(netip.AddrFrom4(info.Addr))
		}
	case [2]int32{windows.IPPROTO_IPV6, windows.IPV6_PKTINFO}:
		if info, ok := decode[windows.IN6_PKTINFO](data); ok && !m.header.Destination.IsValid() {
			m.header.Interface = int(info.Ifindex)
			m.setDestination(netip.AddrFrom16(info.Addr).Unmap())
		}
	case [2]int32{windows.IPPROTO_IP, windows.IP_TOS}, [2]int32{windows.IPPROTO_IPV6, ipv6TrafficClass}:
		m.header.TrafficClass, _ = decode[uint8](data) // the low byte of an integer
	}
}
