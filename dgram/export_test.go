package dgram

import (
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/udp"
)

// ListenPlain opens a socket that makes one system call a datagram, as all do on
// systems other than Linux.
func ListenPlain(addr inetaddr.Addr, cfg Config) (*Socket, error) {
	options, err := cfg.options()
	if err != nil {
		return nil, err
	}
	options.Unbatched = true
	sys, err := udp.Open(addr, inetaddr.Addr{}, options)
	return newSocket(sys, &cfg), err
}

// Parked reports whether a goroutine is waiting in the runtime's poller.
func (s *Socket) Parked() bool {
	parked := func(w *waiter) bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		return w.waiting
	}
	return parked(&s.in) || parked(&s.out)
}

// StopWatchingLinks leaves the socket without the kernel's notices until its next join, as
// on systems other than Linux.
func (s *Socket) StopWatchingLinks() {
	s.links.stop()
	s.links.watch = nil
}

// ReadAhead reports whether the socket holds datagrams that it has not delivered.
func (s *Socket) ReadAhead() bool { return s.in.pending.Load() }

// Route returns what the kernel would be told of a datagram that is sent with h.
func (s *Socket) Route(h Header) (udp.Route, error) {
	s.stateMu.RLock()
	defer s.stateMu.RUnlock()
	return s.routeLocked(&h)
}
