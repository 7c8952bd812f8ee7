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

// An Outbox gathers datagrams for [Socket.Send].
type Outbox struct {
	data    [SendBatch][]byte
	routes  [SendBatch]Route
	count   int
	vectors sendVectors
}

var outboxes = sync.Pool{New: func() any { return new(Outbox) }}

// NewOutbox returns an empty outbox.
func NewOutbox() *Outbox { return outboxes.Get().(*Outbox) }

// Add appends a datagram, of which there may be [SendBatch]. It does not copy data.
func (o *Outbox) Add(data []byte, route *Route) {
	o.data[o.count], o.routes[o.count] = data, *route
	o.count++
}

// Send sends o's datagrams in order and recycles o. It returns how many left,
// and with fewer than all the error of the next one.
func (s *Socket) Send(o *Outbox) (sent int, err error) {
	for sent < o.count && (err == nil || errors.Is(err, unix.EINTR)) {
		var n int
		n, err = s.sendSome(o, sent)
		sent += n
	}
	clear(o.data[:o.count])
	o.count = 0
	outboxes.Put(o)
	return sent, sendError(err)
}

func sendError(err error) error {
	switch {
	case err == nil, errors.Is(err, ErrNoInterface):
		return err
	case errors.Is(err, unix.EAGAIN):
		return ErrWouldBlock
	case errors.Is(err, unix.EMSGSIZE):
		return fmt.Errorf("%w for the path or the send buffer (%w)", ErrTooLarge, err)
	case errors.Is(err, unix.EACCES):
		return withBroadcastHint(err)
	}
	return os.NewSyscallError("sendmsg", err)
}

func withBroadcastHint(denied error) error {
	return fmt.Errorf("%w (a broadcast address needs the Broadcast option)", denied)
}

// sendPlain sends one datagram.
func (s *Socket) sendPlain(data []byte, route *Route) (int, error) {
	var to unix.Sockaddr
	if route.Peer.IP().IsValid() {
		var ok bool
		if to, ok = sock.ToSockaddr(route.Peer, s.ipv6); !ok {
			return 0, ErrNoInterface
		}
	}
	var ancillary []byte
	if len(data) > 0 || sendsEmptyWithControl {
		ancillary = s.appendSource(new(control).bytes()[:0], route)
	}
	if err := unix.Sendmsg(s.fd, data, ancillary, to, 0); err != nil {
		return 0, err
	}
	return 1, nil
}
