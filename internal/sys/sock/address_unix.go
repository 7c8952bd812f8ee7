//go:build unix

package sock

import (
	"cmp"
	"net/netip"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/inetaddr"
)

// A ZoneCache remembers the text of the last IPv6 zone, so that converting many
// addresses from one interface allocates it once. A nil cache remembers nothing.
type ZoneCache struct {
	index uint32
	text  string
}

func (c *ZoneCache) format(index uint32) string {
	if c == nil {
		return strconv.FormatUint(uint64(index), 10)
	}
	if index != c.index {
		c.index, c.text = index, strconv.FormatUint(uint64(index), 10)
	}
	return c.text
}

func addr4(ip [4]byte, port uint16) inetaddr.Addr {
	return inetaddr.From(netip.AddrPortFrom(netip.AddrFrom4(ip), port))
}

// addr6 gives an IPv4 peer of a dual-stack socket its IPv4 form.
func addr6(raw [16]byte, port uint16, zone uint32, zones *ZoneCache) inetaddr.Addr {
	ip := netip.AddrFrom16(raw).Unmap()
	if zone != 0 {
		ip = ip.WithZone(zones.format(zone))
	}
	return inetaddr.From(netip.AddrPortFrom(ip, port))
}

// zoneIndex returns the interface index of addr's zone, or 0 if it has none. It
// reports false if the zone names no interface. Only a name costs an allocation.
func zoneIndex(addr inetaddr.Addr) (index uint32, ok bool) {
	if index, err := strconv.ParseUint(cmp.Or(addr.IP().Zone(), "0"), 10, 32); err == nil {
		return uint32(index), true
	}
	name, _ := addr.Sockaddr()
	if name, ok := name.(*syscall.SockaddrInet6); ok {
		return name.ZoneId, true
	}
	return 0, false
}

// fromSyscall converts an IP address of package syscall. Any other gives the zero address.
func fromSyscall(name syscall.Sockaddr) inetaddr.Addr {
	if name == nil {
		return inetaddr.Addr{}
	}
	addr, _ := inetaddr.FromSockaddr(name)
	return addr
}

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
