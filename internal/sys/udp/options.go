//go:build linux || darwin || freebsd

package udp

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/inetaddr"
)

// An option is an integer socket option, to be set only if it is wanted.
type option struct {
	wanted             bool
	name               string
	level, code, value int
}

func (s *Socket) set(options ...option) error {
	for _, o := range options {
		if !o.wanted {
			continue
		}
		if err := unix.SetsockoptInt(s.fd, o.level, o.code, o.value); err != nil {
			return os.NewSyscallError("set "+o.name, err)
		}
	}
	return nil
}

func (s *Socket) setOptions() error {
	o := &s.options
	err := s.set(
		option{o.ReceiveBuffer > 0, "SO_RCVBUF", unix.SOL_SOCKET, unix.SO_RCVBUF, o.ReceiveBuffer},
		option{o.SendBuffer > 0, "SO_SNDBUF", unix.SOL_SOCKET, unix.SO_SNDBUF, o.SendBuffer},
		option{o.Broadcast, "SO_BROADCAST", unix.SOL_SOCKET, unix.SO_BROADCAST, 1})
	if err != nil {
		return err
	}
	if s.ipv6 {
		if err := s.setIPv6Options(); err != nil {
			return err
		}
	}
	if !s.ipv6 || s.dualStack() && dualStackTakesIPv4Options {
		if err := s.setIPv4Options(); err != nil {
			return err
		}
	}
	return s.receiveOnlyJoinedGroups()
}

func (s *Socket) setIPv4Options() error {
	const level = unix.IPPROTO_IP
	o := &s.options
	if iface := o.MulticastInterface; iface.Index != 0 {
		request := unix.IPMreqn{Ifindex: int32(iface.Index)}
		// Linux would use this source address on every interface. So only a connected
		// socket sets it here, and any other passes it with each datagram: see
		// impliedSource.
		if iface.IPv4.IsValid() && s.peer != (inetaddr.Addr{}) {
			request.Address = iface.IPv4.As4()
		}
		if err := unix.SetsockoptIPMreqn(s.fd, level, unix.IP_MULTICAST_IF, &request); err != nil {
			return os.NewSyscallError("set IP_MULTICAST_IF", err)
		}
	}
	if err := s.reportIPv4Destinations(); err != nil {
		return err
	}
	return s.set(
		option{o.TTL > 0, "IP_TTL", level, unix.IP_TTL, o.TTL},
		option{o.TrafficClass > 0, "IP_TOS", level, unix.IP_TOS, o.TrafficClass},
		option{o.MulticastTTL != 0, "IP_MULTICAST_TTL", level, unix.IP_MULTICAST_TTL, max(o.MulticastTTL, 0)},
		option{o.NoMulticastLoop, "IP_MULTICAST_LOOP", level, unix.IP_MULTICAST_LOOP, 0})
}

func (s *Socket) setIPv6Options() error {
	const level = unix.IPPROTO_IPV6
	o := &s.options
	index := o.MulticastInterface.Index
	return s.set(
		option{o.IPv6Only, "IPV6_V6ONLY", level, unix.IPV6_V6ONLY, 1},
		option{!o.IPv6Only, "IPV6_V6ONLY", level, unix.IPV6_V6ONLY, 0},
		option{true, "IPV6_RECVPKTINFO", level, unix.IPV6_RECVPKTINFO, 1},
		option{o.TTL > 0, "IPV6_UNICAST_HOPS", level, unix.IPV6_UNICAST_HOPS, o.TTL},
		option{o.TrafficClass > 0, "IPV6_TCLASS", level, unix.IPV6_TCLASS, o.TrafficClass},
		option{o.MulticastTTL != 0, "IPV6_MULTICAST_HOPS", level, unix.IPV6_MULTICAST_HOPS, max(o.MulticastTTL, 0)},
		option{o.NoMulticastLoop, "IPV6_MULTICAST_LOOP", level, unix.IPV6_MULTICAST_LOOP, 0},
		option{index != 0, "IPV6_MULTICAST_IF", level, unix.IPV6_MULTICAST_IF, index})
}

func (s *Socket) allowReuse() error {
	o := &s.options
	// The BSDs let two sockets bind one wildcard address only with SO_REUSEPORT.
	port := o.ReusePort || o.ReuseAddr && !reusePortBalances
	return s.set(
		option{o.ReuseAddr, "SO_REUSEADDR", unix.SOL_SOCKET, unix.SO_REUSEADDR, 1},
		option{port, "SO_REUSEPORT", unix.SOL_SOCKET, unix.SO_REUSEPORT, 1})
}
