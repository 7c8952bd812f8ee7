package udp

import (
	"errors"
	"net/netip"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	reusePortBalances         = true
	dualStackTakesIPv4Options = true
	sendsEmptyWithControl     = true
	groupRequestOffset        = unix.SizeofPtr
	bufferFactor              = 2 // Linux doubles the size that it grants, for its own use
)

// forceBuffer sets the size of the buffer SO_RCVBUF or SO_SNDBUF beyond the system's
// limit. That needs CAP_NET_ADMIN, and without it the size stays as it is.
func forceBuffer(fd, code, size int) {
	force := unix.SO_RCVBUFFORCE
	if code == unix.SO_SNDBUF {
		force = unix.SO_SNDBUFFORCE
	}
	if granted, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, code); err == nil && granted/bufferFactor < size {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, force, size)
	}
}

// receiveOnlyJoinedGroups turns off Linux's default, by which a wildcard socket gets
// every group that any socket on the machine has joined.
func (s *Socket) receiveOnlyJoinedGroups() error {
	err := s.set(
		option{true, "IP_MULTICAST_ALL", unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0},
		option{s.ipv6, "IPV6_MULTICAST_ALL", unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0})
	if errors.Is(err, unix.ENOPROTOOPT) {
		return nil // the IPv6 option came with Linux 4.20
	}
	return err
}

func (s *Socket) reportIPv4Destinations() error {
	return s.set(option{true, "IP_PKTINFO", unix.IPPROTO_IP, unix.IP_PKTINFO, 1})
}

func (m *message) parseSystemControl(level, kind int32, data []byte) {
	switch {
	case level == unix.IPPROTO_IP && kind == unix.IP_PKTINFO:
		// This overrides IPV6_PKTINFO, which cannot tell a subnet's broadcast
		// address from one of ours.
		if info, ok := decode[unix.Inet4Pktinfo](data); ok {
			h := &m.header
			h.Interface, h.Destination, h.Local = int(info.Ifindex), netip.AddrFrom4(info.Addr), netip.Addr{}
			if info.Spec_dst != [4]byte{} {
				h.Local = netip.AddrFrom4(info.Spec_dst)
			}
		}
	case level == unix.SOL_UDP && kind == unix.UDP_GRO:
		if size, ok := decode[int32](data); ok {
			m.segment = int(size)
		}
	case level == unix.IPPROTO_IP && kind == unix.IP_TOS:
		m.header.TrafficClass, _ = decode[uint8](data)
	case level == unix.SOL_SOCKET && kind == unix.SO_RXQ_OVFL:
		m.drops, _ = decode[uint32](data)
	case level == unix.SOL_SOCKET && (kind == unix.SO_TIMESTAMPNS_NEW || kind == unix.SO_TIMESTAMPNS_OLD):
		// The old form has 32-bit fields on a 32-bit system.
		if t, ok := decode[[2]int64](data); ok {
			m.header.Timestamp = t[0]*1e9 + t[1]
		} else if t, ok := decode[[2]uint32](data); ok && len(data) == 8 {
			m.header.Timestamp = int64(t[0])*1e9 + int64(t[1])
		}
	}
}

// setReportOptions asks for timestamps and drop counts, if they are wanted.
func (s *Socket) setReportOptions() error {
	o := &s.options
	// The new option, from Linux 5.1, has 64-bit seconds on every processor.
	err := s.set(option{o.ReportTimestamp, "SO_TIMESTAMPNS", unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1})
	if errors.Is(err, unix.ENOPROTOOPT) {
		err = s.set(option{true, "SO_TIMESTAMPNS", unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_OLD, 1})
	}
	if err != nil {
		return err
	}
	return s.set(option{o.ReportDrops, "SO_RXQ_OVFL", unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1})
}

// sourceCache holds what impliedSource has to look up only once.
type sourceCache struct {
	once  sync.Once
	bound netip.Addr // invalid unless the socket is bound to an IPv4 address that it can send from
}

// impliedSource returns the IPv4 source address to pass with a datagram whose route has
// none, or an invalid one to leave the choice to the kernel. It is needed because an
// IP_PKTINFO that has only an interface makes Linux ignore the bound address.
func (s *Socket) impliedSource(route *Route) netip.Addr {
	to, iface := route.Peer.IP(), &s.options.MulticastInterface
	if route.InterfaceRequired {
		to = s.destination(route)
	}
	if !to.Is4() || route.Interface == 0 && !to.IsMulticast() {
		return netip.Addr{}
	}
	s.sources.once.Do(func() {
		if ip := s.local.IP(); ip.Is4() && !ip.IsUnspecified() && !ip.IsMulticast() && !isBroadcast(ip) {
			s.sources.bound = ip
		}
	})
	if !s.sources.bound.IsValid() && to.IsMulticast() && (route.Interface == 0 || route.Interface == iface.Index) {
		return iface.IPv4
	}
	return s.sources.bound
}

func appendSource4(ancillary []byte, source [4]byte, index int) []byte {
	return appendControl(ancillary, unix.IPPROTO_IP, unix.IP_PKTINFO, unix.Inet4Pktinfo{Ifindex: int32(index), Spec_dst: source})
}

// supportsGSO reports whether the kernel knows UDP_SEGMENT. One that does not would
// ignore it in a message, and send the whole run as one datagram.
func supportsGSO(fd int) bool {
	_, err := unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
	return err == nil
}

// enableGRO ignores failure: datagrams then go on arriving one by one.
func enableGRO(fd int) { _ = unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1) }

// Drops returns how many arriving messages the kernel has discarded, or 0 if it does not say.
func (s *Socket) Drops() uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	length := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&length)), 0)
	return uint64(info[unix.SK_MEMINFO_DROPS])
}
