//go:build unix

package sock

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/inetaddr"
)

// FromSockaddr converts an IP address of package unix. Any other gives the zero address.
func FromSockaddr(name unix.Sockaddr, zones *ZoneCache) inetaddr.Addr {
	switch name := name.(type) {
	case *unix.SockaddrInet4:
		return addr4(name.Addr, uint16(name.Port))
	case *unix.SockaddrInet6:
		return addr6(name.Addr, uint16(name.Port), name.ZoneId, zones)
	}
	return inetaddr.Addr{}
}

// ToSockaddr converts addr for use on an IPv6 socket, or else on an IPv4 socket, for
// which it must be IPv4. It reports false if addr's zone names no interface.
func ToSockaddr(addr inetaddr.Addr, ipv6 bool) (name unix.Sockaddr, ok bool) {
	if !ipv6 {
		return &unix.SockaddrInet4{Addr: addr.IP().As4(), Port: int(addr.Port())}, true
	}
	zone, ok := zoneIndex(addr)
	return &unix.SockaddrInet6{Addr: addr.IP().As16(), Port: int(addr.Port()), ZoneId: zone}, ok
}

// AppendSockaddrStorage appends ip to b as a C sockaddr_storage without port or zone.
func AppendSockaddrStorage(b []byte, ip netip.Addr) []byte {
	var storage [128]byte
	if ip.Is4() {
		putFamily(storage[:], unix.AF_INET, unix.SizeofSockaddrInet4)
		copy(storage[4:], ip.AsSlice())
	} else {
		putFamily(storage[:], unix.AF_INET6, unix.SizeofSockaddrInet6)
		copy(storage[8:], ip.AsSlice())
	}
	return append(b, storage[:]...)
}
