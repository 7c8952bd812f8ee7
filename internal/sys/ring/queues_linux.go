package ring

import (
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// New requests, completions that were taken and buffers that were provided are
// recorded in Go's memory first. publish shows them to the kernel, once before each
// system call.

// push queues a request behind all earlier ones, however many there are.
func (r *Ring) push(s sqe) {
	if len(r.backlog) > 0 || !r.tryPush(&s) {
		r.backlog = append(r.backlog, s)
	}
}

func (r *Ring) tryPush(s *sqe) bool {
	if r.unsubmitted() == len(r.sqes) {
		return false
	}
	r.sqes[r.tail&uint32(len(r.sqes)-1)] = *s
	r.tail++
	return true
}

// unsubmitted counts the requests in the submission queue.
func (r *Ring) unsubmitted() int { return int(r.tail - r.sqHead.Load()) }

// publish stores only what has changed, since an atomic store costs far more
// than a load.
func (r *Ring) publish() {
	if r.sqTail.Load() != r.tail {
		r.sqTail.Store(r.tail)
	}
	if r.cqHead.Load() != r.head {
		r.cqHead.Store(r.head)
	}
	r.buffers.publish()
}

// Enter submits all that is queued and returns the number of completions that
// are ready. It waits up to timeout for one, for ever if that is negative, and
// may return early with none. Requests that the kernel has no memory for stay
// queued for the next call.
func (r *Ring) Enter(timeout time.Duration) (int, error) {
	if r.buffers.sweepReadsLeft > 0 {
		r.sweep()
	}
	var errno unix.Errno
	switch {
	case len(r.backlog) > 0:
		errno = r.submitBacklog()
	case timeout != 0 && r.unsubmitted() == 0 && r.ready() == 0:
		// Wait only when there is nothing to submit. Submitting is a separate, raw
		// system call that the Go scheduler does not see. It can take long, and most
		// sends complete during it, which would end the wait anyway.
		errno = r.sleep(timeout)
	case r.unsubmitted() > 0 || !r.drained || r.sqFlags.Load()&(sqOverflow|sqTaskrun) != 0:
		// The kernel may clear sqTaskrun while it still has completions to post, so keep
		// entering until a call brings none, which drained records.
		errno = r.submit()
	}
	ready := r.ready()
	r.drained = ready == 0
	switch errno {
	case 0, unix.EINTR, unix.ETIME, unix.EBUSY:
	case unix.EAGAIN, unix.ENOMEM:
		if ready == 0 {
			time.Sleep(time.Millisecond) // nothing signals that the kernel has memory again
		}
	default:
		return 0, os.NewSyscallError("io_uring_enter", errno)
	}
	return ready, nil
}

// submit hands over the submission queue and collects completions, without waiting.
func (r *Ring) submit() unix.Errno {
	r.publish()
	_, _, errno := unix.RawSyscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), uintptr(r.unsubmitted()), 0, enterGetEvents, 0, 0)
	return errno
}

// submitBacklog fills and submits the queue until no request is left, or until
// the kernel takes no more.
func (r *Ring) submitBacklog() (errno unix.Errno) {
	rest := r.backlog
	for {
		for len(rest) > 0 && r.tryPush(&rest[0]) {
			rest = rest[1:]
		}
		offered := r.unsubmitted()
		if errno = r.submit(); len(rest)+r.unsubmitted() == 0 {
			break
		}
		// EBUSY asks for room in the completion queue, so it is worth another try
		// if some was made.
		madeRoom := r.spill() > 0
		if retry := r.unsubmitted() < offered || errno == unix.EBUSY && madeRoom; !retry {
			break
		}
	}
	r.backlog = append(r.backlog[:0], rest...)
	return errno
}

// spill empties the completion queue into r.spilled and counts what it moved.
// If the queue overflowed, the kernel would have to allocate for each further
// completion, and would end multishot requests.
func (r *Ring) spill() (moved int) {
	for tail := r.cqTail.Load(); r.head != tail; moved++ {
		r.spilled = append(r.spilled, r.pop())
	}
	return moved
}

func (r *Ring) sleep(timeout time.Duration) unix.Errno {
	r.publish()
	r.wait.timeout = 0
	if timeout > 0 {
		r.timeout = timespec{int64(timeout / time.Second), int64(timeout % time.Second)}
		r.wait.timeout = address(&r.timeout)
	}
	_, _, errno := unix.Syscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), 0, 1,
		enterGetEvents|enterExtArg, uintptr(unsafe.Pointer(&r.wait)), unsafe.Sizeof(r.wait))
	return errno
}

func (r *Ring) ready() int { return len(r.spilled) - r.nextSpilled + int(r.cqTail.Load()-r.head) }

// pop takes the first completion from the kernel's queue, which must have one.
func (r *Ring) pop() Completion {
	c := r.cqes[r.head&uint32(len(r.cqes)-1)]
	r.head++
	return c
}

// Next takes the next completion, if there is one. Completions appear only
// during Enter, so a loop over Next ends.
func (r *Ring) Next() (Completion, bool) {
	for {
		var c Completion
		switch {
		case len(r.spilled) > 0:
			c = r.spilled[r.nextSpilled]
			if r.nextSpilled++; r.nextSpilled == len(r.spilled) {
				r.spilled, r.nextSpilled = r.spilled[:0], 0
			}
		case r.head != r.cqTail.Load():
			c = r.pop()
		default:
			return Completion{}, false
		}
		switch {
		case c.Tag >= FirstTag:
			return c, true
		case c.Tag == wakeTag && !c.More():
			r.watchWakes()
		case c.Tag == sweepTag && c.flags&cqeBuffer != 0:
			r.buffers.recycle(uint16(c.flags >> cqeBufferShift))
		}
	}
}
