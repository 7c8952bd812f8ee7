package inetaddr

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"strconv"
	"syscall"
)

// ErrNotIP means that a value given for conversion is not an IP address and port.
var ErrNotIP = errors.New("not an IP address and port")

// FromNetAddr converts a [*net.TCPAddr], [*net.UDPAddr] or [*net.IPAddr] (as port
// 0). Anything else gives [ErrNotIP]. Package net does not tell an IPv4 address
// from its mapped form, so the result has the IPv4 form.
func FromNetAddr(addr net.Addr) (Addr, error) {
	switch addr := addr.(type) {
	case *net.TCPAddr:
		if addr != nil {
			return fromParts(addr.IP, addr.Zone, addr.Port)
		}
	case *net.UDPAddr:
		if addr != nil {
			return fromParts(addr.IP, addr.Zone, addr.Port)
		}
	case *net.IPAddr:
		if addr != nil {
			return fromParts(addr.IP, addr.Zone, 0)
		}
	}
	return Addr{}, fmt.Errorf("inetaddr: convert %T: %w", addr, ErrNotIP)
}

// TCPAddr returns a as a new [net.TCPAddr], whose IP is nil if a has none.
func (a Addr) TCPAddr() *net.TCPAddr { return net.TCPAddrFromAddrPort(a.addrPort) }

// UDPAddr returns a as a new [net.UDPAddr], whose IP is nil if a has none.
func (a Addr) UDPAddr() *net.UDPAddr { return net.UDPAddrFromAddrPort(a.addrPort) }

// FromSockaddr converts a [*syscall.SockaddrInet4] or [*syscall.SockaddrInet6].
// Anything else gives [ErrNotIP]. An IPv4 peer of a dual-stack socket comes out in
// its IPv4 form. A zone comes out as an index, because its name would cost a
// system call.
func FromSockaddr(sa syscall.Sockaddr) (Addr, error) {
	switch sa := sa.(type) {
	case *syscall.SockaddrInet4:
		if sa != nil {
			return fromParts(sa.Addr[:], "", sa.Port)
		}
	case *syscall.SockaddrInet6:
		if sa != nil {
			zone := ""
			if sa.ZoneId != 0 {
				zone = strconv.FormatUint(uint64(sa.ZoneId), 10)
			}
			return fromParts(sa.Addr[:], zone, sa.Port)
		}
	}
	return Addr{}, fmt.Errorf("inetaddr: convert %T: %w", sa, ErrNotIP)
}

// Sockaddr returns a as a socket address of its own family. Without an IP
// address that is [::], which covers both families on a dual-stack socket. The
// only failure is a zone that is neither an index nor the name of an interface.
func (a Addr) Sockaddr() (syscall.Sockaddr, error) {
	ip, port := a.IP(), int(a.Port())
	if ip.Is4() {
		return &syscall.SockaddrInet4{Port: port, Addr: ip.As4()}, nil
	}
	index, err := zoneIndex(ip.Zone())
	if err != nil {
		return nil, fmt.Errorf("inetaddr: zone of %q: %w", a, err)
	}
	return &syscall.SockaddrInet6{Port: port, ZoneId: index, Addr: ip.As16()}, nil
}

func zoneIndex(zone string) (uint32, error) {
	if zone == "" {
		return 0, nil
	}
	if index, err := strconv.ParseUint(zone, 10, 32); err == nil {
		return uint32(index), nil
	}
	iface, err := net.InterfaceByName(zone)
	if err != nil {
		return 0, err
	}
	return uint32(iface.Index), nil
}

func fromParts(raw []byte, zone string, port int) (Addr, error) {
	ip, ok := netip.AddrFromSlice(raw)
	if !ok && len(raw) > 0 {
		return Addr{}, fmt.Errorf("inetaddr: convert IP address of %d bytes: %w", len(raw), ErrNotIP)
	}
	if port < 0 || port > math.MaxUint16 {
		return Addr{}, fmt.Errorf("inetaddr: convert port %d: %w", port, ErrNotIP)
	}
	return unmapped(ip.WithZone(zone), uint16(port)), nil
}

func unmapped(ip netip.Addr, port uint16) Addr { return From(netip.AddrPortFrom(ip.Unmap(), port)) }
