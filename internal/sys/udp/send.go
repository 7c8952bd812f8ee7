//go:build linux || darwin || freebsd || windows

package udp

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"syscall"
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
	for sent < b.count && (err == nil || errors.Is(err, syscall.EINTR)) {
		var n int
		n, err = s.sendSome(b, sent)
		sent += n
	}
	if err != nil && sent < b.count && b.routes[sent].InterfaceRequired && errors.Is(err, syscall.ENODEV) {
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
	case errors.Is(err, syscall.EAGAIN):
		return ErrWouldBlock
	case errors.Is(err, syscall.EMSGSIZE):
		return fmt.Errorf("%w for the path or the send buffer (%w)", ErrTooLarge, os.NewSyscallError("sendmsg", err))
	case errors.Is(err, syscall.EACCES):
		return withBroadcastHint(os.NewSyscallError("sendmsg", err))
	}
	return os.NewSyscallError("sendmsg", err)
}

func withBroadcastHint(denied error) error {
	return fmt.Errorf("%w (a broadcast address needs the Broadcast option)", denied)
}
