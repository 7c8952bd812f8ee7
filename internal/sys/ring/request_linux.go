package ring

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Stream is the offset for a descriptor that has no position.
const Stream = -1

// sendFlags have a send to a full socket fail with EAGAIN. The kernel's own wait
// would tie up one of its threads for each peer that has half-closed.
const sendFlags = unix.MSG_NOSIGNAL | unix.MSG_DONTWAIT

// Nop queues a request that just completes.
func (r *Ring) Nop(tag uint64) { r.push(sqe{opcode: opNop, tag: tag}) }

// Accept queues accept4, which leaves the peer's address in peer's name. The new
// descriptor is non-blocking and closed on exec.
func (r *Ring) Accept(tag uint64, fd int, peer *unix.Msghdr) {
	r.push(sqe{
		opcode: opAccept, fd: int32(fd), addr: address(peer.Name), offset: address(&peer.Namelen),
		opFlags: unix.SOCK_NONBLOCK | unix.SOCK_CLOEXEC, tag: tag,
	})
}

// Poll queues a wait for fd to be readable, or else writable. The kernel adds
// POLLRDHUP to every wait, so check the result of the latter with Writable.
func (r *Ring) Poll(tag uint64, fd int, readable bool) {
	var events uint16 = unix.POLLOUT
	if readable {
		events = unix.POLLIN
	}
	r.push(sqe{opcode: opPollAdd, fd: int32(fd), opFlags: pollMask(events), tag: tag})
}

// WatchWritable is like Poll for output, but completes at each change in fd's
// state until it is cancelled.
func (r *Ring) WatchWritable(tag uint64, fd int) {
	r.push(sqe{opcode: opPollAdd, fd: int32(fd), len: pollMultishot, opFlags: pollMask(unix.POLLOUT), tag: tag})
}

// Writable reports whether a poll's result says that a write would not wait.
func Writable(events int) bool {
	return events&(unix.POLLOUT|unix.POLLERR|unix.POLLHUP|unix.POLLNVAL) != 0
}

// pollMask puts events in the field's first half, where the kernel expects them
// in either byte order.
func pollMask(events uint16) uint32 { return packUint16s(events, 0) }

// Receive queues a read from a stream socket into one of the ring's buffers. With
// multishot, reads go on until a completion without More.
func (r *Ring) Receive(tag uint64, fd int, multishot bool) {
	request := sqe{opcode: opRecv, flags: sqeBufferSelect, fd: int32(fd), tag: tag}
	if multishot {
		request.ioprio = recvMultishot
	}
	r.push(request)
}

// Recv queues a read from a socket into p, which must not be empty.
func (r *Ring) Recv(tag uint64, fd int, p []byte) {
	r.push(sqe{opcode: opRecv, fd: int32(fd), addr: address(&p[0]), len: uint32(len(p)), tag: tag})
}

// Send queues a write to a socket of p, which must not be empty.
func (r *Ring) Send(tag uint64, fd int, p []byte) {
	r.push(sqe{opcode: opSend, fd: int32(fd), addr: address(&p[0]), len: uint32(min(len(p), 1<<30)), opFlags: sendFlags, tag: tag})
}

// Recvmsg queues recvmsg.
func (r *Ring) Recvmsg(tag uint64, fd int, header *unix.Msghdr) {
	r.push(sqe{opcode: opRecvmsg, fd: int32(fd), addr: address(header), len: 1, tag: tag})
}

// Sendmsg queues sendmsg.
func (r *Ring) Sendmsg(tag uint64, fd int, header *unix.Msghdr) {
	r.push(sqe{opcode: opSendmsg, fd: int32(fd), addr: address(header), len: 1, opFlags: sendFlags, tag: tag})
}

// Readv queues preadv.
func (r *Ring) Readv(tag uint64, fd int, iovecs []unix.Iovec, offset int64) {
	r.vectored(opReadv, tag, fd, iovecs, offset)
}

// Writev queues pwritev.
func (r *Ring) Writev(tag uint64, fd int, iovecs []unix.Iovec, offset int64) {
	r.vectored(opWritev, tag, fd, iovecs, offset)
}

func (r *Ring) vectored(opcode uint8, tag uint64, fd int, iovecs []unix.Iovec, offset int64) {
	r.push(sqe{
		opcode: opcode, fd: int32(fd), offset: uint64(offset),
		addr: address(unsafe.SliceData(iovecs)), len: uint32(len(iovecs)), tag: tag,
	})
}

// Cancel asks for the request with that tag to complete soon.
func (r *Ring) Cancel(tag uint64) {
	r.push(sqe{opcode: opCancel, flags: sqeSkipSuccess, fd: -1, addr: tag, tag: ignoredTag})
}
