package dgram

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/udp"
)

// BroadcastAddrs returns the broadcast address, with port, of each IPv4 subnet on
// the interface given by name, index or address, or on all that are up if iface
// is empty. Sending to each is what ACE_SOCK_Dgram_Bcast does. If there is none
// the error is [ErrNoInterface]. Any goroutine may call it.
func BroadcastAddrs(iface string, port uint16) ([]inetaddr.Addr, error) {
	addrs, err := broadcastAddrs(iface, port)
	return addrs, opError("list broadcast addresses", inetaddr.Addr{}, inetaddr.Addr{}, err)
}

func broadcastAddrs(name string, port uint16) ([]inetaddr.Addr, error) {
	only, err := findInterface(name)
	if err != nil {
		return nil, err
	}
	interfaces, err := interfacesWith(net.FlagUp | net.FlagBroadcast)
	if err != nil {
		return nil, err
	}
	var addrs []inetaddr.Addr
	for _, iface := range interfaces {
		if name != "" && iface.Index != only.Index {
			continue
		}
		for _, subnet := range subnetsOf(iface) {
			if !subnet.Addr().Is4() || subnet.Bits() > 30 {
				continue
			}
			ip := subnet.Addr().As4()
			binary.BigEndian.PutUint32(ip[:], binary.BigEndian.Uint32(ip[:])|^uint32(0)>>subnet.Bits())
			if addr := addrFrom(netip.AddrFrom4(ip), port); !slices.Contains(addrs, addr) {
				addrs = append(addrs, addr)
			}
		}
	}
	if len(addrs) == 0 {
		return nil, ErrNoInterface
	}
	return addrs, nil
}

// findInterface looks an interface up by name, index or address, in that order.
// An empty name gives index 0.
func findInterface(name string) (udp.Interface, error) {
	if name == "" {
		return udp.Interface{}, nil
	}
	interfaces, err := net.Interfaces()
	if err != nil {
		return udp.Interface{}, err
	}
	ip, _ := netip.ParseAddr(name)
	ip = ip.Unmap()
	i := slices.IndexFunc(interfaces, func(iface net.Interface) bool { return iface.Name == name })
	if i < 0 {
		i = slices.IndexFunc(interfaces, func(iface net.Interface) bool {
			return strconv.Itoa(iface.Index) == name || ip.IsValid() && hasAddress(iface, ip)
		})
	}
	if i < 0 {
		return udp.Interface{}, errNoSuchInterface(name)
	}
	found := udp.Interface{Name: interfaces[i].Name, Index: interfaces[i].Index}
	for _, subnet := range subnetsOf(interfaces[i]) {
		if addr := subnet.Addr(); addr.Is4() && (addr == ip || !found.IPv4.IsValid()) {
			found.IPv4 = addr
		}
	}
	// Leave a global address to the kernel, unless the caller named it. The kernel's
	// choice stays right if the interface's address changes.
	if found.IPv4 != ip && found.IPv4.IsGlobalUnicast() {
		found.IPv4 = netip.Addr{}
	}
	return found, nil
}

func errNoSuchInterface(name string) error {
	return fmt.Errorf("%w: %q is not the name, index or address of one", ErrNoInterface, name)
}

// interfaceName returns the name of the interface with that index, or "" if there is none.
func interfaceName(index int) string {
	if iface, err := net.InterfaceByIndex(index); err == nil {
		return iface.Name
	}
	return ""
}

func hasAddress(iface net.Interface, ip netip.Addr) bool {
	if zone := ip.Zone(); zone != "" && zone != iface.Name && zone != strconv.Itoa(iface.Index) {
		return false
	}
	return slices.ContainsFunc(subnetsOf(iface), func(p netip.Prefix) bool { return p.Addr() == ip.WithZone("") })
}

func interfacesWith(flags net.Flags) ([]net.Interface, error) {
	interfaces, err := net.Interfaces()
	return slices.DeleteFunc(interfaces, func(iface net.Interface) bool { return iface.Flags&flags != flags }), err
}

// subnetsOf returns the interface's addresses: none if it has gone meanwhile.
func subnetsOf(iface net.Interface) (subnets []netip.Prefix) {
	addrs, _ := iface.Addrs()
	for _, addr := range addrs {
		if subnet, err := netip.ParsePrefix(addr.String()); err == nil {
			subnets = append(subnets, subnet)
		}
	}
	return subnets
}

func addrFrom(ip netip.Addr, port uint16) inetaddr.Addr {
	return inetaddr.From(netip.AddrPortFrom(ip, port))
}

func unmap(addr inetaddr.Addr) inetaddr.Addr { return addrFrom(addr.IP().Unmap(), addr.Port()) }

// samePeer ignores zones, which may be spelt as a name or as an index.
func samePeer(a, b inetaddr.Addr) bool {
	return a == b || a.Port() == b.Port() && a.IP().WithZone("") == b.IP().WithZone("")
}

// namesPeer reports whether to stands for the peer of a socket that is connected from
// local. An address of every interface stands for any peer on this machine.
func namesPeer(to, local, peer inetaddr.Addr) bool {
	return samePeer(to, peer) || to.IsAny() && to.Port() == peer.Port() && (peer.IsLoopback() || peer.IP() == local.IP())
}

// wildcard returns the address that means every interface, in ip's family.
func wildcard(ip netip.Addr, port uint16) inetaddr.Addr {
	if ip.Is4() {
		return addrFrom(netip.IPv4Unspecified(), port)
	}
	return addrFrom(netip.IPv6Unspecified(), port)
}
