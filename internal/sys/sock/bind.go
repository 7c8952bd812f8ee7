package sock

import (
	"net/netip"

	"github.com/goace/goace/inetaddr"
)

// BindLocal binds a socket that will connect to remote. A local address with
// only a port takes the family of remote. With port 0 on Linux, the port is chosen
// only when the socket connects, so that one port can serve many destinations.
func BindLocal(fd int, local, remote inetaddr.Addr) error {
	if !local.IP().IsValid() && remote.IP().Is4() {
		local = inetaddr.From(netip.AddrPortFrom(netip.IPv4Unspecified(), local.Port()))
	}
	name, err := local.Sockaddr()
	if err != nil {
		return err
	}
	if local.Port() == 0 {
		deferPortChoice(fd)
	}
	return Bind(fd, name)
}

// Loopback returns the loopback address of one family.
func Loopback(ipv6 bool, port uint16) inetaddr.Addr {
	if ipv6 {
		return inetaddr.From(netip.AddrPortFrom(netip.IPv6Loopback(), port))
	}
	return inetaddr.From(netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), port))
}

// ThisMachine returns where a socket that is bound to local reaches this machine, for a
// peer that stands for every interface. It returns any other peer unchanged. The family
// is local's, unless that has no IP address because the socket can use both.
func ThisMachine(peer inetaddr.Addr, local netip.Addr) inetaddr.Addr {
	switch local = local.Unmap(); {
	case !peer.IsAny():
		return peer
	case !local.IsValid():
		return Loopback(peer.IP().Unmap().Is6(), peer.Port())
	case local.Is4() && !local.IsUnspecified() && !local.IsMulticast():
		// The kernel then chooses the socket's own address, as it does for package net.
		return inetaddr.From(netip.AddrPortFrom(netip.IPv4Unspecified(), peer.Port()))
	}
	return Loopback(local.Is6(), peer.Port())
}
