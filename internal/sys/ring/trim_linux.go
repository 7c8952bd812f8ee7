package ring

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/buf/surplus"
)

// This file frees the memory that a burst took.
//
// A buffer's memory is freed only after a completion has returned that buffer.
// Rewriting the buffer ring instead would be unsafe: if the kernel hands a
// receive to one of its worker threads, that thread takes a buffer outside
// Enter, and Linux 6.1 offers no way to find that out. To get every buffer back
// without waiting for traffic, a sweep reads the eventfd once into each.

// A read of more than smallRead bytes makes a buffer worth releasing.
const smallRead = 4 << 10

// usage records how much of the buffers is needed, and the progress of a shrink.
type usage struct {
	batchReads int // since the last system call
	peakReads  int // the largest batch since the last Trim
	largeReads int // since the last Trim

	largeBuffers   int
	retiring       int // buffers from inUse up that the kernel still has
	sweepReadsLeft int // reads that the sweep has yet to queue
}

func (u *usage) recordRead(buf *buffer, n int) {
	u.batchReads++
	if n <= smallRead {
		return
	}
	u.largeReads++
	if !buf.large {
		buf.large = true
		u.largeBuffers++
	}
}

func (u *usage) endBatch() { u.peakReads, u.batchReads = max(u.peakReads, u.batchReads), 0 }

// HasSurplus reports whether the ring holds memory that Trim would free if it
// went unused.
func (r *Ring) HasSurplus() bool {
	return r.buffers.hasSurplus() || surplus.In(r.backlog) || surplus.In(r.spilled)
}

// Trim frees the memory that has not been needed since the last Trim. The next
// few calls of Enter complete that, and do not wait.
func (r *Ring) Trim() {
	r.backlog, r.spilled = surplus.Trim(r.backlog), surplus.Trim(r.spilled)
	if r.buffers.hasSurplus() {
		r.buffers.trim()
	}
}

// hasSurplus is false for buffers that are too small for a sweep to read into.
func (b *buffers) hasSurplus() bool {
	return (len(b.byID) > initialBuffers || b.largeBuffers > 0) && b.size >= eventfdSize
}

func (b *buffers) trim() {
	b.endBatch()
	// Keep at least twice the peak, so that steady traffic does not make the number
	// grow again.
	for b.inUse > initialBuffers && b.inUse >= 4*b.peakReads {
		b.inUse /= 2
		b.retiring += b.inUse
	}
	mostlyUnused := 4*b.largeReads < b.largeBuffers
	if mostlyUnused {
		for id := range b.byID {
			b.byID[id].stale = b.byID[id].large
		}
	}
	if mostlyUnused || b.retiring > 0 {
		b.sweepReadsLeft = b.inUse + b.retiring
	}
	b.peakReads, b.largeReads = 0, 0
}

// sweep queues reads that take the next buffers, which the kernel picks in the
// order they were given. It leaves most of them for real traffic.
func (r *Ring) sweep() {
	b := &r.buffers
	n := min(b.sweepReadsLeft, max(1, (b.inUse+b.retiring)/4))
	b.sweepReadsLeft -= n
	// The eventfd is a semaphore, so each read takes one and no Interrupt is lost.
	r.addWakes(n)
	for range n {
		r.push(sqe{opcode: opRead, flags: sqeBufferSelect, fd: int32(r.wakeFD), len: eventfdSize, tag: sweepTag})
	}
}

// release frees the chunk and the pages of a buffer that the kernel does not have.
func (b *buffers) release(id uint16) {
	if b.byID[id].large {
		b.largeBuffers--
		b.discardPages(b.offset(int(id)), b.offset(int(id)+1))
	}
	b.byID[id] = buffer{}
}

// retire takes a buffer out of circulation. After the last one, the pages that
// neighbouring buffers share can be freed too.
func (b *buffers) retire(id uint16) {
	b.release(id)
	b.byID[id].retired = true
	if b.retiring--; b.retiring == 0 {
		b.byID = append([]buffer(nil), b.byID[:b.inUse]...)
		b.discardPages(b.offset(b.inUse), len(b.memory))
	}
}

// discardPages frees the pages that lie wholly between two offsets in the mapping.
func (b *buffers) discardPages(start, end int) {
	page := os.Getpagesize()
	if start, end = (start+page-1)/page*page, end/page*page; start < end {
		_ = unix.Madvise(b.memory[start:end], unix.MADV_DONTNEED) // fails only for locked memory
	}
}
