package msgqueue

import "math/bits"

const (
	minRing = 16
	// maxIdleRing is the most entries that an empty ring keeps allocated, so
	// that a burst does not hold memory for good.
	maxIdleRing = 2 * DefaultWatermark
)

// A ring is a double-ended queue whose capacity is zero or a power of two.
type ring[T any] struct {
	buf       []entry[T]
	head, len int
}

// at returns the entry that is i places from the head. An i that is negative or at
// least r.len gives a place that reserve has made.
func (r *ring[T]) at(i int) *entry[T] { return &r.buf[(r.head+i)&(len(r.buf)-1)] }

// reserve makes room for n more entries at one end, and returns the index of
// the first place for them.
func (r *ring[T]) reserve(end Position, n int) int {
	if r.len+n > len(r.buf) {
		r.grow(r.len + n)
	}
	if end == Head {
		return -n
	}
	return r.len
}

func (r *ring[T]) grow(need int) {
	buf := make([]entry[T], 1<<bits.Len(uint(max(need, minRing)-1)))
	n := copy(buf[:r.len], r.buf[r.head:])
	copy(buf[n:r.len], r.buf)
	r.buf, r.head = buf, 0
}

// commit adds n entries at one end. They must already have been written to the
// places reserved there.
func (r *ring[T]) commit(end Position, n int) {
	if end == Head {
		r.head = (r.head - n) & (len(r.buf) - 1)
	}
	r.len += n
}

func (r *ring[T]) pop(end Position) entry[T] {
	r.len--
	i := r.head
	if end == Head {
		r.head = (i + 1) & (len(r.buf) - 1)
	} else {
		i = (i + r.len) & (len(r.buf) - 1)
	}
	e := r.buf[i]
	r.buf[i] = entry[T]{}
	return e
}

// rotate moves the entry at the head to the tail.
func (r *ring[T]) rotate() {
	e := r.pop(Head)
	*r.at(r.len) = e
	r.commit(Tail, 1)
}

// trim gives up the memory of a ring that is large and empty.
func (r *ring[T]) trim() {
	if r.len == 0 && len(r.buf) > maxIdleRing {
		*r = ring[T]{}
	}
}

func (r *ring[T]) reset() {
	for r.len > 0 {
		r.pop(Head)
	}
	r.trim()
}

// popInto fills dst from the head, and returns the totals of what it took.
func (r *ring[T]) popInto(dst []T) (size, length int) {
	for len(dst) > 0 {
		run := r.buf[r.head:min(r.head+len(dst), len(r.buf))]
		for i := range run {
			dst[i] = run[i].value
			size += run[i].size
			length += run[i].length
		}
		clear(run)
		dst = dst[len(run):]
		r.head = (r.head + len(run)) & (len(r.buf) - 1)
		r.len -= len(run)
	}
	return size, length
}
