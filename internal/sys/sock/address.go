package sock

import (
	"cmp"
	"net/netip"
	"strconv"
	"syscall"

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
