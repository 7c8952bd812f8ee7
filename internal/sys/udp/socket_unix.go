//go:build linux || darwin || freebsd

package udp

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/inetaddr"
)

// The options that package syscall does not name on every system.
const (
	ipRecvTOS            = unix.IP_RECVTOS
	ipv6RecvPacketInfo   = unix.IPV6_RECVPKTINFO
	ipv6RecvTrafficClass = unix.IPV6_RECVTCLASS
	ipv6TrafficClass     = unix.IPV6_TCLASS
)

func setOption(fd, level, code, value int) error { return unix.SetsockoptInt(fd, level, code, value) }
func getOption(fd, level, code int) (int, error) { return unix.GetsockoptInt(fd, level, code) }

func (s *Socket) setMulticastInterface4(iface Interface) error {
	request := unix.IPMreqn{Ifindex: int32(iface.Index)}
	// Linux would use this source address on every interface. So only a connected
	// socket sets it here, and any other passes it with each datagram: see
	// impliedSource.
	if iface.IPv4.IsValid() && s.peer != (inetaddr.Addr{}) {
		request.Address = iface.IPv4.As4()
	}
	return unix.SetsockoptIPMreqn(s.fd, unix.IPPROTO_IP, unix.IP_MULTICAST_IF, &request)
}

// beforeBind allows reuse, except for port 0: the kernel might then choose a port that is in use.
func (s *Socket) beforeBind(local inetaddr.Addr) error {
	if local.Port() == 0 {
		return nil
	}
	return s.allowReuse()
}

func (s *Socket) afterBind() error { return s.allowReuse() }

// checkOptions refuses nothing: setting an option tells whether the system has it.
func checkOptions(*Options) error { return nil }

func (s *Socket) allowReuse() error {
	o := &s.options
	// The BSDs let two sockets bind one wildcard address only with SO_REUSEPORT.
	port := o.ReusePort || o.ReuseAddr && !reusePortBalances
	return s.set(
		option{o.ReuseAddr, "SO_REUSEADDR", unix.SOL_SOCKET, unix.SO_REUSEADDR, 1},
		option{port, "SO_REUSEPORT", unix.SOL_SOCKET, unix.SO_REUSEPORT, 1})
}

// OpenSibling opens another socket with the same address and options, using
// SO_REUSEPORT. The kernel then divides the senders between the sockets, and gives
// broadcasts to all. It fails with [ErrNoSiblings] on systems that do not divide
// traffic, or that do not let a bound socket begin to share its port.
//
// s gets SO_REUSEPORT only now, so that its own bind failed if the port was in use.
func (s *Socket) OpenSibling() (*Socket, error) {
	if !reusePortBalances {
		return nil, ErrNoSiblings
	}
	err := s.set(option{true, "SO_REUSEPORT", unix.SOL_SOCKET, unix.SO_REUSEPORT, 1})
	if errors.Is(err, unix.ENOPROTOOPT) {
		return nil, ErrNoSiblings
	} else if err != nil {
		return nil, err
	}
	options := s.options
	options.ReusePort = true
	sibling, err := Open(s.local, inetaddr.Addr{}, options)
	// gVisor goes by the options that s had when it was bound.
	if call, ok := errors.AsType[*os.SyscallError](err); ok && call.Syscall == "bind" && errors.Is(err, unix.EADDRINUSE) {
		return nil, ErrNoSiblings
	}
	return sibling, err
}

// Close closes the descriptor.
func (s *Socket) Close() error { return os.NewSyscallError("close", unix.Close(s.fd)) }

// Ready reports whether poll(2) finds fd writable if sending is true, and readable
// otherwise. It also reports true after an error, so that the caller tries the I/O.
func Ready(fd uintptr, sending bool) bool {
	fds := [1]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
	if sending {
		fds[0].Events = unix.POLLOUT
	}
	n, err := unix.Poll(fds[:], 0)
	return n > 0 || err != nil
}
