//go:build linux || darwin || freebsd || windows

package udp

import (
	"os"
	"syscall"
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
		if err := setOption(s.fd, o.level, o.code, o.value); err != nil {
			return os.NewSyscallError("set "+o.name, err)
		}
	}
	return nil
}

func (s *Socket) setOptions() error {
	o := &s.options
	var err error
	if s.buffers.Receive, err = s.setBuffer("SO_RCVBUF", syscall.SO_RCVBUF, o.ReceiveBuffer); err != nil {
		return err
	}
	if s.buffers.Send, err = s.setBuffer("SO_SNDBUF", syscall.SO_SNDBUF, o.SendBuffer); err != nil {
		return err
	}
	if err := s.set(option{o.Broadcast, "SO_BROADCAST", syscall.SOL_SOCKET, syscall.SO_BROADCAST, 1}); err != nil {
		return err
	}
	if s.ipv6 {
		if err := s.setIPv6Options(); err != nil {
			return err
		}
	}
	if s.takesIPv4Options() {
		if err := s.setIPv4Options(); err != nil {
			return err
		}
	}
	if err := s.setMulticastInterface(o.MulticastInterface); err != nil {
		return err
	}
	if err := s.setReportOptions(); err != nil {
		return err
	}
	return s.receiveOnlyJoinedGroups()
}

// setBuffer asks for a buffer unless size is 0, and returns the size that it got.
func (s *Socket) setBuffer(name string, code, size int) (granted int, err error) {
	if size == 0 {
		return 0, nil
	}
	if err := s.set(option{true, name, syscall.SOL_SOCKET, code, size}); err != nil {
		return 0, err
	}
	forceBuffer(s.fd, code, size)
	return s.bufferSize(name, code)
}

func (s *Socket) bufferSize(name string, code int) (int, error) {
	size, err := getOption(s.fd, syscall.SOL_SOCKET, code)
	if err != nil {
		return 0, os.NewSyscallError("get "+name, err)
	}
	return size / bufferFactor, nil
}

// CurrentBuffers asks the kernel for the sizes, whoever has set them.
func (s *Socket) CurrentBuffers() (sizes BufferSizes, err error) {
	if sizes.Receive, err = s.bufferSize("SO_RCVBUF", syscall.SO_RCVBUF); err == nil {
		sizes.Send, err = s.bufferSize("SO_SNDBUF", syscall.SO_SNDBUF)
	}
	return sizes, err
}

// Buffers returns the sizes that the kernel granted, or 0 where none was asked for.
func (s *Socket) Buffers() BufferSizes { return s.buffers }

// SetMulticastInterface changes where multicast datagrams leave, and reports whether
// that was elsewhere. No other call may overlap it.
func (s *Socket) SetMulticastInterface(iface Interface) (changed bool, err error) {
	if iface == s.options.MulticastInterface {
		return false, nil
	}
	if err := s.setMulticastInterface(iface); err != nil {
		return false, err
	}
	s.options.MulticastInterface = iface
	return true, nil
}

func (s *Socket) setMulticastInterface(iface Interface) error {
	if iface.Index == 0 {
		return nil
	}
	if s.takesIPv4Options() {
		if err := s.setMulticastInterface4(iface); err != nil {
			return os.NewSyscallError("set IP_MULTICAST_IF", err)
		}
	}
	return s.set(option{s.ipv6, "IPV6_MULTICAST_IF", syscall.IPPROTO_IPV6, syscall.IPV6_MULTICAST_IF, iface.Index})
}

func (s *Socket) takesIPv4Options() bool {
	return !s.ipv6 || s.dualStack() && dualStackTakesIPv4Options
}

func (s *Socket) setIPv4Options() error {
	const level = syscall.IPPROTO_IP
	o := &s.options
	if err := s.reportIPv4Destinations(); err != nil {
		return err
	}
	return s.set(
		option{o.TTL > 0, "IP_TTL", level, syscall.IP_TTL, o.TTL},
		option{o.ReportTrafficClass, "IP_RECVTOS", level, ipRecvTOS, 1},
		option{o.TrafficClass > 0, "IP_TOS", level, syscall.IP_TOS, o.TrafficClass},
		option{o.MulticastTTL != 0, "IP_MULTICAST_TTL", level, syscall.IP_MULTICAST_TTL, max(o.MulticastTTL, 0)},
		option{o.NoMulticastLoop, "IP_MULTICAST_LOOP", level, syscall.IP_MULTICAST_LOOP, 0})
}

func (s *Socket) setIPv6Options() error {
	const level = syscall.IPPROTO_IPV6
	o := &s.options
	return s.set(
		option{o.IPv6Only, "IPV6_V6ONLY", level, syscall.IPV6_V6ONLY, 1},
		option{!o.IPv6Only, "IPV6_V6ONLY", level, syscall.IPV6_V6ONLY, 0},
		option{true, "IPV6_RECVPKTINFO", level, ipv6RecvPacketInfo, 1},
		option{o.TTL > 0, "IPV6_UNICAST_HOPS", level, syscall.IPV6_UNICAST_HOPS, o.TTL},
		option{o.ReportTrafficClass, "IPV6_RECVTCLASS", level, ipv6RecvTrafficClass, 1},
		option{o.TrafficClass > 0, "IPV6_TCLASS", level, ipv6TrafficClass, o.TrafficClass},
		option{o.MulticastTTL != 0, "IPV6_MULTICAST_HOPS", level, syscall.IPV6_MULTICAST_HOPS, max(o.MulticastTTL, 0)},
		option{o.NoMulticastLoop, "IPV6_MULTICAST_LOOP", level, syscall.IPV6_MULTICAST_LOOP, 0})
}
