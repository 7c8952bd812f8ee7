package msgblock

import (
	"fmt"
	"iter"
)

// Next returns the view's continuation, or nil. It stays part of the chain.
func (b *Block) Next() *Block {
	b.checkLive()
	return b.next
}

// SetNext makes next, which may be nil, the view's continuation. The chain now
// owns next, and the caller owns the former continuation. A chain must not loop.
func (b *Block) SetNext(next *Block) {
	b.checkLive()
	if next == b {
		panic("msgblock: block made its own continuation")
	}
	if next != nil {
		next.checkLive()
	}
	b.next = next
}

// All returns the views of the chain in order; a nil chain has none. It notes a
// view's continuation before yielding it, so the loop may unlink and release the view.
func (b *Block) All() iter.Seq[*Block] {
	return func(yield func(*Block) bool) {
		for part := b; part != nil; {
			next := part.Next()
			if !yield(part) {
				return
			}
			part = next
		}
	}
}

// TotalLen returns the sum of [Block.Len] over the chain, or 0 for nil.
func (b *Block) TotalLen() int {
	n := 0
	for ; b != nil; b = b.next {
		n += b.Len()
	}
	return n
}

// TotalSize returns the sum of [Block.Size] over the chain, or 0 for nil.
func (b *Block) TotalSize() int {
	n := 0
	for ; b != nil; b = b.next {
		n += b.Size()
	}
	return n
}

// TotalCapacity returns the sum of [Block.Capacity] over the chain, or 0 for
// nil. A buffer counts once for each of its views.
func (b *Block) TotalCapacity() int {
	n := 0
	for ; b != nil; b = b.next {
		n += b.Capacity()
	}
	return n
}

// Release gives up every view of the chain. A buffer whose last view goes is
// recycled and its hook runs. Releasing nil does nothing; releasing a view
// twice panics.
func (b *Block) Release() {
	for b != nil {
		b = b.releaseView()
	}
}

// Duplicate returns a new chain of views of the same buffers, with the same
// offsets, priorities and times. No bytes are copied. The caller owns both
// chains. The duplicate of nil is nil.
func (b *Block) Duplicate() *Block {
	var out chainBuilder
	for ; b != nil; b = b.next {
		out.add(b.newView())
	}
	return out.head
}

// Clone is like [Block.Duplicate], but copies each buffer, so that the chains
// share no bytes. A copy has the same attached value and no release hook. Of a
// window only its own part is copied, and the copy is an ordinary block.
func (b *Block) Clone() *Block {
	var out chainBuilder
	for ; b != nil; b = b.next {
		out.add(b.cloneView())
	}
	return out.head
}

func (b *Block) cloneView() *Block {
	size := b.Size()
	end := max(b.start+size, b.write)
	capacity := b.buf.capacity
	if b.window {
		capacity = end - b.start
	}
	if b.end == unbounded {
		end = min(end, b.buf.initialised)
	}
	c := New(capacity)
	c.appendUnchecked(b.buf.mem[b.start:end])
	c.buf.size = size
	c.read, c.write = b.read-b.start, b.write-b.start
	c.copyAttributes(b)
	return c
}

// Discard drops the first n unread bytes of the chain, or all if there are fewer,
// and releases the views in front that have nothing left to read. It consumes b
// and returns what is left: nil, or a chain whose head is not empty. Its cost
// depends only on what it drops. It panics if n is negative.
func (b *Block) Discard(n int) *Block {
	if n < 0 {
		panic(fmt.Sprintf("msgblock: Discard of negative count %d", n))
	}
	for b != nil {
		length := b.Len()
		if n < length {
			b.read += n
			break
		}
		n -= length
		b = b.releaseView()
	}
	return b
}

// Split cuts the chain after n unread bytes, without copying. It consumes b, and
// the caller owns both results. front is never nil; rest is nil if no view is
// left. A view that the cut runs through becomes two windows with the same
// attributes. The cost depends only on the number of views in front.
//
// If n is negative or above [Block.TotalLen], Split returns [ErrRange] and the
// caller keeps b unchanged.
func (b *Block) Split(n int) (front, rest *Block, err error) {
	var before *Block
	at, left := b, n
	for at != nil && left > at.Len() {
		left -= at.Len()
		before, at = at, at.next
	}
	if n < 0 || at == nil {
		return nil, nil, fmt.Errorf("%w: split at %d of %d bytes", ErrRange, n, b.TotalLen())
	}
	if left == at.Len() {
		rest, at.next = at.next, nil
		return b, rest, nil
	}
	last := at.newWindow(0, left)
	last.flags = at.flags
	at.start, at.read, at.window = last.end, last.end, true
	if before == nil {
		return last, at, nil
	}
	before.next = last
	return b, at, nil
}

// Slice returns a new chain of windows on the n unread bytes that begin offset
// bytes into the chain, without copying. b is unchanged and the caller owns both
// chains. As with a duplicate, overwriting those bytes through b shows in the
// slice. If the range is not within the chain, Slice returns [ErrRange].
func (b *Block) Slice(offset, n int) (*Block, error) {
	if b != nil && offset >= 0 && n > 0 && n <= b.Len()-offset {
		return b.newWindow(offset, n), nil
	}
	var out chainBuilder
	skip, left := offset, n
	for part := b; part != nil && offset >= 0 && n >= 0; part = part.next {
		length := part.Len()
		if skip > length || skip == length && left > 0 {
			skip -= length
			continue
		}
		take := min(left, length-skip)
		out.add(part.newWindow(skip, take))
		if skip, left = 0, left-take; left == 0 {
			return out.head, nil
		}
	}
	out.head.Release()
	return nil, fmt.Errorf("%w: slice of %d bytes at %d of %d", ErrRange, n, offset, b.TotalLen())
}

// Prepend puts a copy of header before the unread bytes. It consumes b, which may
// be nil, and returns the chain's head. The header takes the place of bytes
// already read if there are enough, the buffer has no other view and its memory
// is not wrapped. Otherwise it goes into a new head with b's attributes.
func (b *Block) Prepend(header []byte) *Block {
	if b == nil {
		return Copy(header)
	}
	b.checkLive()
	if len(header) == 0 {
		return b
	}
	if len(header) <= b.read && b.buf.class != classWrapped && !b.buf.shared() {
		b.read -= len(header)
		b.start = min(b.start, b.read)
		copy(b.buf.mem[b.read:], header)
		return b
	}
	head := Copy(header)
	head.copyAttributes(b)
	head.flags, head.next = b.flags, b
	return head
}

// A chainBuilder makes a chain by adding views at its tail.
type chainBuilder struct{ head, tail *Block }

func (c *chainBuilder) add(b *Block) {
	if c.head == nil {
		c.head = b
	} else {
		c.tail.next = b
	}
	c.tail = b
}
