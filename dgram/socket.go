package dgram

import (
	"cmp"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/sys/udp"
)

// Stats counts datagrams since a socket was opened.
type Stats struct {
	Received  int64 // given to the application
	Truncated int64 // received, but cut short
	Sent      int64 // accepted by the kernel
	// Dropped counts those that a server did not send, because its queue was
	// full, the kernel refused them or it was closed first.
	Dropped int64
	// KernelDropped counts those that Linux discarded on arrival, mostly for want
	// of room in the receive buffer. A run that offload had merged counts once.
	KernelDropped int64
}

// A Socket is a UDP socket, bound or connected. It is the counterpart of
// ACE_SOCK_Dgram and ACE_SOCK_CODgram, and a [net.PacketConn].
//
// Any goroutine may call any method, also at the same time. Only the methods that
// take a context, ReadFrom and WriteTo wait. An error ends nothing but the call:
// in particular, a connected socket reports an ICMP error, such as
// [syscall.ECONNREFUSED], once to its next receive or send, which then has not
// moved a datagram.
type Socket struct {
	// The locks are taken in this order: stateMu, receiveMu, a waiter's mu.
	//
	// stateMu is held for reading while the file descriptor is in use, so that Close
	// cannot free it, but never across a wait. It is held for writing to change the
	// fields of this group.
	stateMu     sync.RWMutex
	sys         *udp.Socket // nil until open, and kept after closing
	closed      bool
	group       inetaddr.Addr // a Multicast's default recipient
	served      bool          // whether Serve has reserved the socket
	server      *Server       // set once Serve has succeeded far enough for Close to close the server
	file        *udp.File     // made by the first wait, so that the runtime does not poll a server's sockets
	kernelDrops int64         // the final count, once closed
	links       links

	// These do not change once the socket is open.
	connected bool
	asked     udp.BufferSizes
	logger    *slog.Logger

	// isUnwanted reports whether to drop a datagram that the kernel delivered although
	// it is not meant for this socket. It is called under stateMu, and may be nil.
	isUnwanted func(*udp.Header) bool

	closeOnce sync.Once
	receiveMu sync.Mutex // serializes reading, and guards sys's pending datagrams
	in, out   waiter

	received, truncated, sent, dropped atomic.Int64
}

func newSocket(sys *udp.Socket, cfg *Config) *Socket {
	s := &Socket{
		sys:    sys,
		asked:  udp.BufferSizes{Receive: cfg.ReceiveBuffer, Send: cfg.SendBuffer},
		logger: cmp.Or(cfg.Logger, slog.Default()),
	}
	s.in.init(false)
	s.out.init(true)
	return s
}

// Listen opens a socket bound to addr. Port 0 chooses a free port, and an address
// without an IP address means every interface of both families. On systems other
// than Linux, macOS, FreeBSD and Windows the error matches [errors.ErrUnsupported].
func Listen(addr inetaddr.Addr, cfg Config) (*Socket, error) {
	s, err := open(unmap(addr), inetaddr.Addr{}, cfg)
	return s, opError("listen", addr, inetaddr.Addr{}, err)
}

// Dial opens a socket that is connected to peer: it sends only there, receives only
// from there, and learns of ICMP errors. The zero local address lets the kernel
// choose, and a peer such as ":5000" is this machine. Dial sends nothing and does not wait.
func Dial(local, peer inetaddr.Addr, cfg Config) (*Socket, error) {
	s, err := dial(unmap(local), unmap(peer), cfg)
	return s, opError("dial", local, peer, err)
}

func dial(local, peer inetaddr.Addr, cfg Config) (*Socket, error) {
	if local.IsAny() {
		peer = sock.ThisMachine(peer, netip.Addr{})
	} else {
		peer = sock.ThisMachine(peer, local.IP())
	}
	switch {
	case peer.Port() == 0:
		return nil, ErrNoPeer
	case local.IsAny():
		local = wildcard(peer.IP(), local.Port())
	case local.IP().Is4() != peer.IP().Is4():
		return nil, familyError(peer.IP())
	}
	return open(local, peer, cfg)
}

func open(local, peer inetaddr.Addr, cfg Config) (*Socket, error) {
	options, err := cfg.options()
	if err != nil {
		return nil, err
	}
	sys, err := udp.Open(local, peer, options)
	if err != nil {
		return nil, err
	}
	s := newSocket(sys, &cfg)
	if peer := sys.Peer(); peer != (inetaddr.Addr{}) {
		s.connected = true
		// Datagrams that others sent between bind and connect stay in the receive
		// buffer.
		s.isUnwanted = func(h *udp.Header) bool { return !samePeer(h.Peer, peer) }
	}
	s.followLinks(linkNames{outgoing: cfg.MulticastInterface, zone: zoneName(local, peer)})
	s.warnOfCutBuffers(s.logger)
	return s, nil
}

// Addr returns the bound address, with the port that was chosen.
func (s *Socket) Addr() inetaddr.Addr {
	local, _ := s.addrs()
	return local
}

// Peer returns where a datagram with a zero [Header.Peer] goes: a connected
// socket's peer or a [Multicast]'s default group. Otherwise it is zero.
func (s *Socket) Peer() inetaddr.Addr {
	_, peer := s.addrs()
	return peer
}

func (s *Socket) addrs() (local, peer inetaddr.Addr) {
	s.stateMu.RLock()
	defer s.stateMu.RUnlock()
	switch {
	case s.sys == nil:
		return local, peer
	case s.group != peer:
		return s.sys.Local(), s.group
	}
	return s.sys.Local(), s.sys.Peer()
}

// Stats returns the socket's counts, also after Close.
func (s *Socket) Stats() Stats {
	s.stateMu.RLock()
	defer s.stateMu.RUnlock()
	stats := Stats{s.received.Load(), s.truncated.Load(), s.sent.Load(), s.dropped.Load(), s.kernelDrops}
	if s.usableLocked() == nil {
		stats.KernelDropped = int64(s.sys.Drops())
	}
	return stats
}

// SyscallConn gives access to the descriptor, to set other options or to register
// the socket with a reactor. Read from it only through the socket's methods.
func (s *Socket) SyscallConn() (syscall.RawConn, error) {
	file, err := s.runtimeFile()
	if err != nil {
		return nil, opError("access", s.Addr(), inetaddr.Addr{}, err)
	}
	return file.SyscallConn()
}

// runtimeFile returns the socket as a file. The first call makes it, which on Unix registers
// the file descriptor with the Go runtime's poller.
func (s *Socket) runtimeFile() (*udp.File, error) {
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	if err := s.usableLocked(); err != nil {
		return nil, err
	}
	if s.file == nil {
		s.file = udp.NewFile(s.sys.FD())
	}
	return s.file, nil
}

// dupForWaiter gives w a duplicate of the file descriptor to wait on, for which the
// runtime's poller has no error recorded.
func (s *Socket) dupForWaiter(w *waiter) error {
	// The lock keeps closeFD from closing w before w has the duplicate, which would
	// leak.
	s.stateMu.RLock()
	defer s.stateMu.RUnlock()
	if err := s.usableLocked(); err != nil {
		return err
	}
	fd, err := sock.Dup(s.sys.FD())
	if err != nil {
		return err
	}
	return w.setFile(udp.NewFile(fd), true)
}

func (s *Socket) usableLocked() error {
	switch {
	case s.closed:
		return ErrClosed
	case s.sys == nil:
		return ErrNotOpen
	}
	return nil
}

// Close frees the port, leaves every group, and ends waiting calls with
// [ErrClosed]. If the socket was given to [Serve], it is [Server.Close]. It may be
// repeated, and then returns nil.
func (s *Socket) Close() error {
	s.stateMu.Lock()
	server := s.server
	if server == nil {
		s.markClosedLocked() // before Serve can take it
	}
	s.stateMu.Unlock()
	if server != nil {
		return server.Close()
	}
	return s.closeFD()
}

func (s *Socket) markClosedLocked() {
	if s.usableLocked() == nil {
		s.kernelDrops = int64(s.sys.Drops())
	}
	s.closed = true
}

// closeFD closes the file descriptor and ends waiting calls. Concurrent calls all wait
// until it is closed.
func (s *Socket) closeFD() (err error) {
	s.closeOnce.Do(func() {
		s.stateMu.Lock()
		s.markClosedLocked()
		sys, file := s.sys, s.file
		s.stateMu.Unlock()
		s.links.stop()
		s.in.close()
		s.out.close()
		if file != nil {
			err = file.Close()
		} else if sys != nil {
			err = sys.Close()
		}
	})
	local, peer := s.addrs()
	return opError("close", local, peer, err)
}
