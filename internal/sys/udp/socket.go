//go:build linux || darwin || freebsd || windows

package udp

import (
	"errors"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"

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
	if err := checkOptions(&options); err != nil {
		return nil, err
	}
	s := &Socket{ipv6: !local.IP().Is4(), options: options, peer: peer, boundToAny: local.IsAny()}
	family := syscall.AF_INET
	if s.ipv6 {
		family = syscall.AF_INET6
	}
	var err error
	if s.fd, err = sock.New(family, syscall.SOCK_DGRAM, 0); err != nil {
		if errors.Is(err, syscall.EAFNOSUPPORT) && !local.IP().IsValid() && !options.IPv6Only {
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
	if err := s.beforeBind(local); err != nil {
		return err
	}
	if control := s.options.Control; control != nil {
		if err := control(s.fd); err != nil {
			return err
		}
	}
	if err := s.callWithAddr(sock.Bind, local); err != nil {
		return err
	}
	if err := s.afterBind(); err != nil {
		return err
	}
	if peer != (inetaddr.Addr{}) {
		if err := s.callWithAddr(sock.Connect, peer); errors.Is(err, syscall.EACCES) {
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
