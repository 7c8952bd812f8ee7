//go:build linux || darwin || freebsd

package udp

import (
	"errors"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
)

// A Socket is a non-blocking, close-on-exec UDP socket. Sending is safe from
// many goroutines at once, receiving from one.
type Socket struct {
	fd           int
	ipv6         bool
	options      Options
	buffers      BufferSizes
	local, peer  inetaddr.Addr
	boundToAny   bool        // whether the kernel chooses the source address
	useGSO       atomic.Bool // whether a run of datagrams may be sent as one message
	groRequested bool        // whether EnableGRO has asked the kernel for runs
	dropsTaken   uint32      // the kernel's count as of the last TakeDrops
	pending      *readBuffer // nil unless datagrams have been read and not taken
	sources      sourceCache
}

// Open binds a socket to local, and connects it unless peer is zero. A local
// address without an IP address covers both families, as far as the system has
// them.
func Open(local, peer inetaddr.Addr, options Options) (*Socket, error) {
	s := &Socket{ipv6: !local.IP().Is4(), options: options, peer: peer, boundToAny: local.IsAny()}
	family := unix.AF_INET
	if s.ipv6 {
		family = unix.AF_INET6
	}
	var err error
	if s.fd, err = sock.New(family, unix.SOCK_DGRAM, 0); err != nil {
		if errors.Is(err, unix.EAFNOSUPPORT) && !local.IP().IsValid() && !options.IPv6Only {
			return Open(inetaddr.From(netip.AddrPortFrom(netip.IPv4Unspecified(), local.Port())), peer, options)
		}
		return nil, err
	}
	ready := false
	defer func() {
		if !ready { // also if Control panics
			_ = s.Close()
		}
	}()
	if err := s.setUp(local, peer); err != nil {
		return nil, err
	}
	ready = true
	return s, nil
}

func (s *Socket) setUp(local, peer inetaddr.Addr) (err error) {
	if err := s.setOptions(); err != nil {
		return err
	}
	// If a socket allows reuse when it binds port 0, the kernel may give it a port that
	// is in use. So for port 0, reuse is allowed only after binding.
	if local.Port() != 0 {
		if err := s.allowReuse(); err != nil {
			return err
		}
	}
	if control := s.options.Control; control != nil {
		if err := control(s.fd); err != nil {
			return err
		}
	}
	if err := s.callWithAddr(sock.Bind, local); err != nil {
		return err
	}
	if err := s.allowReuse(); err != nil {
		return err
	}
	if peer != (inetaddr.Addr{}) {
		if err := s.callWithAddr(sock.Connect, peer); errors.Is(err, unix.EACCES) {
			return withBroadcastHint(err)
		} else if err != nil {
			return err
		}
		if s.peer, err = sock.Getpeername(s.fd); err != nil {
			return os.NewSyscallError("getpeername", err)
		}
	}
	s.useGSO.Store(s.offloadAllowed() && supportsGSO(s.fd))
	s.local, err = sock.Getsockname(s.fd)
	return os.NewSyscallError("getsockname", err)
}

func (s *Socket) callWithAddr(call func(int, syscall.Sockaddr) error, addr inetaddr.Addr) error {
	sa, err := addr.Sockaddr()
	if err != nil {
		return sock.Matching(err, ErrNoInterface)
	}
	return call(s.fd, sa)
}

func (s *Socket) offloadAllowed() bool { return !s.options.NoOffload && !s.options.Unbatched }

// OpenSibling opens another socket with the same address and options, using
// SO_REUSEPORT. The kernel then divides the senders between the sockets, and gives
// broadcasts to all. It fails with [ErrNoSiblings] on systems that do not divide
// traffic.
//
// s gets SO_REUSEPORT only now, so that its own bind failed if the port was in use.
func (s *Socket) OpenSibling() (*Socket, error) {
	if !reusePortBalances {
		return nil, ErrNoSiblings
	}
	if err := s.set(option{true, "SO_REUSEPORT", unix.SOL_SOCKET, unix.SO_REUSEPORT, 1}); err != nil {
		return nil, err
	}
	options := s.options
	options.ReusePort = true
	return Open(s.local, inetaddr.Addr{}, options)
}

// FD returns the file descriptor.
func (s *Socket) FD() int { return s.fd }

// Local returns the bound address.
func (s *Socket) Local() inetaddr.Addr { return s.local }

// Peer returns the connected address, or zero.
func (s *Socket) Peer() inetaddr.Addr { return s.peer }

// CanSendTo reports whether ip is of a family that the socket can send to.
func (s *Socket) CanSendTo(ip netip.Addr) bool {
	return ip.Is6() == s.ipv6 || s.dualStack() && s.local.IsAny()
}

// ThisMachine is [sock.ThisMachine] for a datagram from this socket.
func (s *Socket) ThisMachine(peer inetaddr.Addr) inetaddr.Addr {
	if s.dualStack() && s.local.IsAny() {
		return sock.ThisMachine(peer, netip.Addr{})
	}
	return sock.ThisMachine(peer, s.local.IP())
}

func (s *Socket) dualStack() bool { return s.ipv6 && !s.options.IPv6Only }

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
