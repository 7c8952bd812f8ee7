package sock

import (
	"github.com/goace/goace/msgblock"
)

const (
	// MaxParts keeps a vector under IOV_MAX, which is 1,024 on every supported system.
	MaxParts = 1023
	// maxBytes keeps a transfer's length within 31 bits.
	maxBytes = 1 << 30
)

// A Vector lists the buffers of one vectored read or write. It can be reused, and then
// allocates nothing.
type Vector struct {
	parts [][]byte
	size  int
	raw   rawVector
}

// Gather points v at the first unread bytes of the chain, and reports whether
// they all fitted.
func (v *Vector) Gather(b *msgblock.Block) (whole bool) {
	v.Clear()
	for ; b != nil; b = b.Next() {
		if !v.add(b.Bytes()) {
			return false
		}
	}
	return true
}

// Scatter points v at the first free space of the chain.
func (v *Vector) Scatter(b *msgblock.Block) {
	v.Clear()
	for b != nil && v.add(b.Writable()) {
		b = b.Next()
	}
}

func (v *Vector) add(p []byte) (fitted bool) {
	if len(p) == 0 {
		return true
	}
	if len(v.parts) == MaxParts || v.size == maxBytes {
		return false
	}
	n := min(len(p), maxBytes-v.size)
	v.parts = append(v.parts, p[:n])
	v.size += n
	return n == len(p)
}

// Len returns the number of bytes that v spans.
func (v *Vector) Len() int { return v.size }

// Single returns v's memory if that is in one piece, and otherwise nil.
func (v *Vector) Single() []byte {
	if len(v.parts) != 1 {
		return nil
	}
	return v.parts[0]
}

// Limit shortens v to at most n bytes.
func (v *Vector) Limit(n int) {
	for v.size > n {
		last := len(v.parts) - 1
		cut := min(v.size-n, len(v.parts[last]))
		v.size -= cut
		if v.parts[last] = v.parts[last][:len(v.parts[last])-cut]; len(v.parts[last]) == 0 {
			v.parts[last], v.parts = nil, v.parts[:last]
		}
	}
}

// Clear empties v, so that it keeps no buffer from being garbage collected.
func (v *Vector) Clear() {
	clear(v.parts)
	v.parts, v.size = v.parts[:0], 0
	v.raw.clear()
}

// Commit marks the first n bytes of the chain's free space as written, and returns the
// first block that still has space, or nil.
func Commit(b *msgblock.Block, n int) *msgblock.Block {
	for ; b != nil; b = b.Next() {
		filled := min(n, b.Space())
		_ = b.AdvanceWrite(filled) // cannot fail: filled is at most the free space
		if n -= filled; b.Space() > 0 {
			break
		}
	}
	return b
}

// transferParts calls move on each part of v, and stops at a short transfer. If an error
// follows some progress it returns only the count, and the caller's next call meets the
// error again.
func (v *Vector) transferParts(fd int, offset int64, move func(int, []byte, int64) (int, error)) (total int, err error) {
	for _, p := range v.parts {
		n, err := nonNegative(move(fd, p, offset+int64(total)))
		if total += n; total == 0 {
			return 0, err
		}
		if n < len(p) {
			break
		}
	}
	return total, nil
}

func nonNegative(n int, err error) (int, error) { return max(n, 0), err }
