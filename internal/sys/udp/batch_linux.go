package udp

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/sock"
)

// mmsghdr is the element of recvmmsg(2) and sendmmsg(2).
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// callMmsg calls recvmmsg or sendmmsg. With MSG_DONTWAIT these cannot block, so it
// bypasses the Go scheduler.
func callMmsg(call uintptr, fd int, headers []mmsghdr) (int, error) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

// sendTo sends a message of one buffer and no ancillary data with sendto(2). That is
// cheaper for a single datagram than sendmmsg, for which the kernel copies a header.
func sendTo(fd int, h *mmsghdr) (int, error) {
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(h.Iov.Base)), uintptr(h.Iov.Len),
		unix.MSG_DONTWAIT, uintptr(unsafe.Pointer(h.Name)), uintptr(h.Namelen))
	if errno != 0 {
		return 0, errno
	}
	return 1, nil
}

type receiveVectors struct {
	headers  [ReceiveBatch]mmsghdr
	buffers  [ReceiveBatch]unix.Iovec
	names    [ReceiveBatch]sock.RawAddr
	prepared int // how many headers have been set up
}

func (s *Socket) readMessages(in *readBuffer, limit int) (int, error) {
	if s.options.Unbatched {
		return s.readOne(in)
	}
	v := &in.vectors
	for ; v.prepared < limit; v.prepared++ {
		i, m := v.prepared, &in.messages[v.prepared]
		v.buffers[i].Base = &m.buffer[0]
		v.buffers[i].SetLen(len(m.buffer))
		h := &v.headers[i]
		h.Name, h.Control, h.Iov, h.Iovlen = &bytesOf(&v.names[i])[0], &m.control.bytes()[0], &v.buffers[i], 1
		h.resetLengths()
	}
	n, err := callMmsg(unix.SYS_RECVMMSG, s.fd, v.headers[:limit])
	for i := range n {
		h, m := &v.headers[i], &in.messages[i]
		m.setReceived(int(h.length), int(h.Controllen), int(h.Flags))
		m.header.Peer = v.names[i].Decode(&in.zones)
		h.resetLengths()
	}
	return n, err
}

// resetLengths restores what the kernel overwrites in a header that it fills.
func (h *mmsghdr) resetLengths() {
	h.Namelen = unix.SizeofSockaddrInet6
	h.SetControllen(int(unsafe.Sizeof(receivedControl{})))
}

type sendVectors struct {
	headers  [SendBatch]mmsghdr
	buffers  [SendBatch]unix.Iovec
	names    [SendBatch]sock.RawAddr
	controls [SendBatch]controlBuffer
}

// sendSome sends at least one of the datagrams from start on, or fails.
func (s *Socket) sendSome(b *Batch, start int) (int, error) {
	if s.options.Unbatched {
		return s.sendOne(b.data[start], &b.routes[start])
	}
	segment := s.useGSO.Load()
	n, err := s.sendMessages(b, start, segment)
	if (errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EMSGSIZE) || errors.Is(err, unix.EIO)) && segment && b.runLength(start) > 1 {
		// Try again without GSO. Its segments must fit the path's MTU, whereas single
		// datagrams are fragmented. EIO means that the device or route cannot do GSO at
		// all.
		if errors.Is(err, unix.EIO) {
			s.useGSO.Store(false)
		}
		return s.sendMessages(b, start, false)
	}
	return n, err
}

// runLength returns how many datagrams from start on form a run, which GSO can send as
// one message. A Batch holds no more than the 64 segments that every kernel allows.
func (b *Batch) runLength(start int) int {
	size := len(b.data[start])
	end, total := start+1, size
	for ; end < b.count && len(b.data[end-1]) == size; end++ {
		next := len(b.data[end])
		if total += next; next == 0 || next > size || total > maxRunBytes || b.routes[end] != b.routes[start] {
			break
		}
	}
	return end - start
}

// maxRunBytes is the most bytes of a run. It leaves room for headers of either family.
const maxRunBytes = 65000

func (s *Socket) sendMessages(b *Batch, start int, segment bool) (sent int, err error) {
	v := &b.vectors
	messages := 0
	for next := start; next < b.count; messages++ {
		run := 1
		if segment {
			run = b.runLength(next)
		}
		if err = s.fillHeader(b, messages, next, run); err != nil {
			break
		}
		next += run
	}
	if messages == 1 && v.headers[0].Control == nil {
		messages, err = sendTo(s.fd, &v.headers[0])
	} else if messages > 0 {
		messages, err = callMmsg(unix.SYS_SENDMMSG, s.fd, v.headers[:messages])
	}
	for i := range messages {
		sent += int(v.headers[i].Iovlen)
	}
	clear(v.buffers[start:b.count])
	return sent, err
}

// fillHeader sets up message i to send run datagrams, from index first on.
func (s *Socket) fillHeader(b *Batch, i, first, run int) error {
	v, route := &b.vectors, &b.routes[first]
	h := &v.headers[i]
	*h = mmsghdr{}
	if route.Peer.IP().IsValid() {
		h.Name = &bytesOf(&v.names[i])[0]
		var ok bool
		if h.Namelen, ok = v.names[i].Set(route.Peer, s.ipv6); !ok {
			return ErrNoInterface
		}
	}
	for j := first; j < first+run; j++ {
		v.buffers[j].Base = unsafe.SliceData(b.data[j])
		v.buffers[j].SetLen(len(b.data[j]))
	}
	h.Iov = &v.buffers[first]
	h.SetIovlen(run)
	ancillary := s.appendSource(v.controls[i].bytes()[:0], route)
	if route.HasTrafficClass {
		ancillary = s.appendTrafficClass(ancillary, route)
	}
	if run > 1 {
		ancillary = appendControl(ancillary, unix.SOL_UDP, unix.UDP_SEGMENT, uint16(len(b.data[first])))
	}
	if len(ancillary) > 0 {
		h.Control = &ancillary[0]
		h.SetControllen(len(ancillary))
	}
	return nil
}
