//go:build linux || darwin || freebsd || windows

package udp

import (
	"errors"
	"os"
	"sync"
	"syscall"

	"github.com/goace/goace/internal/sys/sock"
)

// messageSize holds any datagram, and any run that the kernel coalesces.
const messageSize = 1 << 16

// A message is what the kernel delivers at once: a datagram, or a run of them.
type message struct {
	buffer    []byte
	control   receivedControl
	header    Header
	unread    []byte
	segment   int    // the length of each datagram of a run but the last, or 0
	truncated bool   // whether it was longer than the buffer
	drops     uint32 // the socket's count of drops when the message was queued
}

// A readBuffer holds the messages of one read. A socket takes one from the pool and
// returns it with the last datagram, so that an idle socket has no buffers.
type readBuffer struct {
	messages    [ReceiveBatch]message
	next, count int
	zones       sock.ZoneCache
	vectors     receiveVectors
}

var readBuffers = sync.Pool{New: func() any { return new(readBuffer) }}

// EnableGRO asks the kernel, if it can and the options allow, to deliver runs of
// datagrams as one message. After that a Read may give more datagrams than its limit.
func (s *Socket) EnableGRO() {
	if !s.groRequested && s.offloadAllowed() {
		s.groRequested = true
		enableGRO(s.fd)
	}
}

// Pending reports whether datagrams have been read and not yet passed by Skip.
func (s *Socket) Pending() bool { return s.pending != nil }

// Read reads at most limit messages, whose datagrams Peek and Skip then go through. It
// must not be called while [Socket.Pending] is true.
func (s *Socket) Read(limit int) error {
	in := readBuffers.Get().(*readBuffer)
	limit = min(limit, ReceiveBatch)
	for i := limit - 1; i >= 0 && in.messages[i].buffer == nil; i-- {
		// The offsets keep the starts of the buffers from competing for the same sets of
		// the CPU cache.
		offset := i % 8 * 512
		in.messages[i].buffer = make([]byte, offset+messageSize)[offset:]
	}
	var err error = syscall.EINTR
	for errors.Is(err, syscall.EINTR) {
		in.count, err = s.readMessages(in, limit)
	}
	if err == nil {
		in.next, s.pending = 0, in
		return nil
	}
	readBuffers.Put(in)
	if errors.Is(err, syscall.EAGAIN) {
		return ErrWouldBlock
	}
	return os.NewSyscallError("recvmsg", err)
}

func (m *message) setReceived(length, controlLength, flags int) {
	m.header, m.segment, m.drops = Header{}, 0, 0 // Linux leaves out a count of 0
	m.unread, m.truncated = m.buffer[:length], flags&flagTruncated != 0
	m.parseControl(controlLength)
}

// Peek returns the first pending datagram, which is valid until Skip.
func (s *Socket) Peek() ([]byte, *Header) {
	m := &s.pending.messages[s.pending.next]
	if m.hasSeveral() {
		return m.unread[:m.segment], &m.header
	}
	m.header.Truncated = m.truncated
	return m.unread, &m.header
}

// TakeDrops returns how many messages the kernel discarded between the datagram of the
// previous call and the first pending one. Drops before a datagram that is skipped
// without this call therefore go to the next.
func (s *Socket) TakeDrops() uint32 {
	total := s.pending.messages[s.pending.next].drops
	fresh := total - s.dropsTaken // also right when the kernel's count has wrapped around
	s.dropsTaken = total
	return fresh
}

// Skip drops the first pending datagram.
func (s *Socket) Skip() {
	in := s.pending
	if m := &in.messages[in.next]; m.hasSeveral() {
		m.unread = m.unread[m.segment:]
	} else if in.next++; in.next == in.count {
		s.pending = nil
		readBuffers.Put(in)
	}
}

func (m *message) hasSeveral() bool { return m.segment > 0 && m.segment < len(m.unread) }
