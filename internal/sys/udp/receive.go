//go:build linux || darwin || freebsd

package udp

import (
	"errors"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/sock"
)

// messageSize holds any datagram, and any run that the kernel coalesces.
const messageSize = 1 << 16

// A message is what the kernel delivers at once: a datagram, or a run of them.
type message struct {
	buffer  []byte
	control control
	header  Header
	unread  []byte
	segment int  // the length of each datagram of a run but the last, or 0
	cut     bool // whether the end did not fit
}

// An inbox holds the messages of one read. A socket borrows one only until they
// are taken, so that an idle socket has no buffers.
type inbox struct {
	messages    [ReceiveBatch]message
	next, count int
	zones       sock.ZoneCache
	vectors     receiveVectors
}

var inboxes = sync.Pool{New: func() any { return new(inbox) }}

// Coalesce asks the kernel, if it can and the options allow, to deliver runs of
// datagrams at once. After that a read may give more datagrams than it asked for.
func (s *Socket) Coalesce() {
	if !s.coalescing && s.offloads() {
		s.coalescing = true
		coalesce(s.fd)
	}
}

// Pending reports whether datagrams have been read and not taken.
func (s *Socket) Pending() bool { return s.inbox != nil }

// Read makes datagrams pending, from at most limit messages. None may be pending yet.
func (s *Socket) Read(limit int) error {
	in := inboxes.Get().(*inbox)
	limit = min(limit, ReceiveBatch)
	for i := limit - 1; i >= 0 && in.messages[i].buffer == nil; i-- {
		// The offsets keep the buffers' first bytes from sharing cache sets.
		offset := i % 8 * 512
		in.messages[i].buffer = make([]byte, offset+messageSize)[offset:]
	}
	var err error = unix.EINTR
	for errors.Is(err, unix.EINTR) {
		in.count, err = s.readMessages(in, limit)
	}
	if err == nil {
		in.next, s.inbox = 0, in
		return nil
	}
	inboxes.Put(in)
	if errors.Is(err, unix.EAGAIN) {
		return ErrWouldBlock
	}
	return os.NewSyscallError("recvmsg", err)
}

// readPlain reads one message: an error after the first would have to be kept.
func (s *Socket) readPlain(in *inbox) (int, error) {
	m := &in.messages[0]
	n, controlLength, flags, from, err := unix.Recvmsg(s.fd, m.buffer, m.control.bytes(), 0)
	if err != nil {
		return 0, err
	}
	m.arrived(n, controlLength, flags)
	m.header.Peer = sock.FromSockaddr(from, &in.zones)
	return 1, nil
}

func (m *message) arrived(length, controlLength, flags int) {
	m.header, m.segment = Header{}, 0
	m.unread, m.cut = m.buffer[:length], flags&unix.MSG_TRUNC != 0
	m.parseControl(controlLength)
}

// Peek returns the first pending datagram, which is valid until Skip.
func (s *Socket) Peek() ([]byte, *Header) {
	m := &s.inbox.messages[s.inbox.next]
	if m.hasSeveral() {
		return m.unread[:m.segment], &m.header
	}
	m.header.Truncated = m.cut
	return m.unread, &m.header
}

// Skip drops the first pending datagram.
func (s *Socket) Skip() {
	in := s.inbox
	if m := &in.messages[in.next]; m.hasSeveral() {
		m.unread = m.unread[m.segment:]
	} else if in.next++; in.next == in.count {
		s.inbox = nil
		inboxes.Put(in)
	}
}

func (m *message) hasSeveral() bool { return m.segment > 0 && m.segment < len(m.unread) }
