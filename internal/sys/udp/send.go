//go:build linux || darwin || freebsd

package udp

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/sock"
)

// A Batch gathers datagrams for [Socket.Send].
type Batch struct {
	data    [SendBatch][]byte
	routes  [SendBatch]Route
	count   int
	vectors sendVectors
}

var batches = sync.Pool{New: func() any { return new(Batch) }}

// NewBatch returns an empty batch from a pool.
func NewBatch() *Batch { return batches.Get().(*Batch) }

// Add appends a datagram, up to [SendBatch] of them. It does not copy data.
func (b *Batch) Add(data []byte, route *Route) {
	b.data[b.count], b.routes[b.count] = data, *route
	b.count++
}

// Send sends b's datagrams in order and returns b to the pool. It returns how many it
// sent and, if those are not all, the error of the next one.
func (s *Socket) Send(b *Batch) (sent int, err error) {
	for sent < b.count && (err == nil || errors.Is(err, unix.EINTR)) {
		var n int
		n, err = s.sendSome(b, sent)
		sent += n
	}
	if err != nil && sent < b.count && b.routes[sent].InterfaceRequired && errors.Is(err, unix.ENODEV) {
		err = fmt.Errorf("%w: index %d (%w)", ErrNoInterface, b.routes[sent].Interface, os.NewSyscallError("sendmsg", err))
	}
	clear(b.data[:b.count])
	b.count = 0
	batches.Put(b)
	return sent, sendError(err)
}

func sendError(err error) error {
	switch {
	case err == nil, errors.Is(err, ErrNoInterface):
		return err
	case errors.Is(err, unix.EAGAIN):
		return ErrWouldBlock
	case errors.Is(err, unix.EMSGSIZE):
		return fmt.Errorf("%w for the path or the send buffer (%w)", ErrTooLarge, os.NewSyscallError("sendmsg", err))
	case errors.Is(err, unix.EACCES):
		return withBroadcastHint(os.NewSyscallError("sendmsg", err))
	}
	return os.NewSyscallError("sendmsg", err)
}

func withBroadcastHint(denied error) error {
	return fmt.Errorf("%w (a broadcast address needs the Broadcast option)", denied)
}

// sendOne sends one datagram.
func (s *Socket) sendOne(data []byte, route *Route) (int, error) {
	var to unix.Sockaddr
	if route.Peer.IP().IsValid() {
		var ok bool
		if to, ok = sock.ToSockaddr(route.Peer, s.ipv6); !ok {
			return 0, ErrNoInterface
		}
	}
	var ancillary []byte
	if len(data) > 0 || sendsEmptyWithControl {
		ancillary = s.appendSource(new(controlBuffer).bytes()[:0], route)
		if route.HasTrafficClass {
			ancillary = s.appendTrafficClass(ancillary, route)
		}
	} else if route.HasTrafficClass || route.InterfaceRequired {
		return 0, fmt.Errorf("an empty datagram's traffic class or interface: %w", errors.ErrUnsupported)
	}
	if err := unix.Sendmsg(s.fd, data, ancillary, to, 0); err != nil {
		return 0, err
	}
	return 1, nil
}
