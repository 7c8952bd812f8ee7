package msgblock

import (
	"errors"
	"fmt"
	"math"
)

var (
	// ErrNoSpace means that a block has no room for what was asked of it.
	ErrNoSpace = errors.New("msgblock: not enough space")
	// ErrRange means that an offset, count or size lies outside the block.
	ErrRange = errors.New("msgblock: out of range")
)

// unbounded is the value of Block.end for a view that extends to the end of its
// buffer, and so grows and shrinks with it.
const unbounded = math.MaxInt

// A Block is a view of a counted buffer, and the head of the chain of views
// that continue it. Blocks come from [New], [Copy], [CopyString] and [Wrap]; the
// zero Block is not usable, and a Block must not be copied.
//
// Methods act on this one view unless they say that they act on the chain.
type Block struct {
	debug viewDebug
	buf   *buffer // nil once released
	next  *Block

	// Offsets into buf.mem, with start <= read <= write <= end.
	//
	// If end is not unbounded, every byte below it has been written or zeroed already,
	// so the view never reads or updates buf.initialised. That is why two goroutines
	// can write to the two sides of a split without a data race.
	start, read, write, end int

	queueOrder
	flags  Flags
	window bool // the view covers only a part of the buffer, as after Split or Slice
}

// New returns an empty [Data] block with room for size bytes. The caller owns
// it. New panics if size is negative.
func New(size int) *Block {
	if size < 0 {
		panic(fmt.Sprintf("msgblock: New with negative size %d", size))
	}
	return getBuffer(classForSize(size)).initFirstView(size, 0)
}

// Copy returns a full [Data] block that holds a copy of p. The caller owns it.
func Copy(p []byte) *Block {
	buf := getBuffer(classForSize(len(p)))
	b := buf.initFirstView(len(p), len(p))
	copy(buf.mem, p)
	return b
}

// CopyString is [Copy] for a string.
func CopyString(s string) *Block {
	buf := getBuffer(classForSize(len(s)))
	b := buf.initFirstView(len(s), len(s))
	copy(buf.mem, s)
	return b
}

// Wrap returns a full [Data] block whose memory is p itself. The caller owns the
// block, and must leave p alone until its last view is released, which
// [Block.Attach] can report. The memory never enters a pool, and nothing beyond
// len(p) is touched.
func Wrap(p []byte) *Block {
	buf := getBuffer(classWrapped)
	buf.mem = p[:len(p):len(p)]
	return buf.initFirstView(len(p), len(p))
}

// Len returns the number of unread bytes.
func (b *Block) Len() int {
	b.checkLive()
	return b.write - b.read
}

// Size returns the number of bytes that the view spans: read, unread and yet to
// be written.
func (b *Block) Size() int {
	b.checkLive()
	return max(b.writeLimit()-b.start, 0)
}

// Space returns the number of bytes that can still be appended.
func (b *Block) Space() int {
	b.checkLive()
	return max(b.writeLimit()-b.write, 0)
}

// Capacity returns the largest size that the buffer has had. That is the memory
// which this view keeps alive, before a pool's rounding to a power of two.
func (b *Block) Capacity() int {
	b.checkLive()
	return b.buf.capacity
}

// Refs returns the number of views of the buffer, this one included.
func (b *Block) Refs() int {
	b.checkLive()
	return b.buf.views()
}

// writeLimit returns the offset at which writing stops. It lies below the write
// offset if another view has shrunk the buffer that far.
func (b *Block) writeLimit() int { return min(b.end, b.buf.size) }

// Bytes returns the unread bytes without copying or consuming them. The slice
// is valid until the view is released, resized or crunched, and has no spare
// capacity.
func (b *Block) Bytes() []byte {
	b.checkLive()
	return b.buf.mem[b.read:b.write:b.write]
}

// Writable returns the [Block.Space] bytes after the write offset, to be filled
// and then committed with [Block.AdvanceWrite]. Those that were never written
// are zero. The slice is valid as long as one from [Block.Bytes].
func (b *Block) Writable() []byte {
	b.checkLive()
	end := max(b.writeLimit(), b.write)
	b.zeroUpTo(end)
	return b.buf.mem[b.write:end:end]
}

// Append copies p in at the write offset. If p does not fit, it copies nothing
// and returns [ErrNoSpace]; [Block.Write] grows the chain instead.
func (b *Block) Append(p []byte) error {
	if len(p) > b.Space() {
		return ErrNoSpace
	}
	b.appendUnchecked(p)
	return nil
}

// appendUnchecked appends p. The caller has checked that it fits.
func (b *Block) appendUnchecked(p []byte) {
	b.write += copy(b.buf.mem[b.write:], p)
	if b.end == unbounded && b.write > b.buf.initialised {
		b.buf.initialised = b.write
	}
}

// zeroUpTo zeroes the bytes below the offset end that have not been written since
// the buffer left its pool, so that a previous owner's data never shows.
func (b *Block) zeroUpTo(end int) {
	if buf := b.buf; b.end == unbounded && end > buf.initialised {
		clear(buf.mem[buf.initialised:end])
		buf.initialised = end
	}
}

// AdvanceRead consumes n unread bytes. It returns [ErrRange] and changes nothing
// if n is negative or above [Block.Len].
func (b *Block) AdvanceRead(n int) error {
	if n < 0 || n > b.Len() {
		return ErrRange
	}
	b.read += n
	return nil
}

// AdvanceWrite adds the first n bytes of [Block.Writable] to the unread ones. It
// returns [ErrRange] and changes nothing if n is negative or above [Block.Space].
func (b *Block) AdvanceWrite(n int) error {
	if uint(n) > uint(b.Space()) {
		return ErrRange
	}
	b.write += n
	b.zeroUpTo(b.write)
	return nil
}

// Rewind makes the last n bytes that were read unread again. It returns [ErrRange]
// and changes nothing if n is negative or reaches before the start of the view.
// So a window, such as a frame, never shows the bytes in front of it.
func (b *Block) Rewind(n int) error {
	b.checkLive()
	if n < 0 || n > b.read-b.start {
		return ErrRange
	}
	b.read -= n
	return nil
}

// Truncate keeps the first n unread bytes, by moving the write offset back. It
// returns [ErrRange] and changes nothing if n is negative or above [Block.Len].
//
// The bytes that are cut off become space, unless the buffer has another view,
// which may still show them. Then this view becomes a window that ends at the
// cut and has no space, and [Block.Write] continues it in a new block.
func (b *Block) Truncate(n int) error {
	if n < 0 || n > b.Len() {
		return ErrRange
	}
	if n < b.Len() && b.buf.shared() {
		b.end, b.window = b.read+n, true
	}
	b.write = b.read + n
	return nil
}

// Reset empties the view by moving both offsets to its start. The bytes stay.
// On a window of a shared buffer it instead moves the start up to the write
// offset, so that later writes cannot change bytes that another view sees.
func (b *Block) Reset() {
	b.checkLive()
	if b.isSharedWindow() {
		b.start = b.write
	}
	b.read, b.write = b.start, b.start
}

// Crunch moves the unread bytes to the start of the view, which turns the bytes
// already read into space. It works in place, so duplicates see the bytes
// change. On a window of a shared buffer it moves no bytes and gains no space: the
// window's start moves up to the read offset instead.
func (b *Block) Crunch() {
	b.checkLive()
	if b.isSharedWindow() {
		b.start = b.read
	}
	if b.read > b.start {
		n := copy(b.buf.mem[b.start:], b.Bytes())
		b.read, b.write = b.start, b.start+n
	}
}

// Resize sets the size of the buffer for all its views, and keeps the bytes. A
// size that would cut off this view's write offset is refused with [ErrRange];
// another view whose offset is cut off keeps its bytes and has no space. Growing
// beyond the capacity may move the bytes to new memory, also out of wrapped memory.
//
// On a window of a shared buffer Resize affects only that window, and refuses to
// grow it with [ErrNoSpace].
func (b *Block) Resize(size int) error {
	b.checkLive()
	if written := b.write - b.start; size < written {
		return fmt.Errorf("%w: resize to %d bytes with %d written", ErrRange, size, written)
	}
	if size > maxSize-b.start {
		return fmt.Errorf("%w: resize to %d bytes, above the limit of %d", ErrRange, size, maxSize-b.start)
	}
	end := b.start + size
	if !b.isSharedWindow() {
		b.end = unbounded
		b.buf.resize(end)
		return nil
	}
	if size > b.Size() {
		return fmt.Errorf("%w: resize to %d bytes of a %d-byte window on a shared buffer", ErrNoSpace, size, b.Size())
	}
	b.zeroUpTo(end)
	b.end = end
	return nil
}

// isSharedWindow reports whether b is a window on a buffer that has other views.
// Such a window must neither grow nor turn written bytes into space, since it could
// then overwrite theirs.
func (b *Block) isSharedWindow() bool { return b.window && b.buf.shared() }

// String describes the view, without its bytes.
func (b *Block) String() string {
	switch {
	case b == nil:
		return "<nil>"
	case b.buf == nil:
		return "<released>"
	}
	s := fmt.Sprintf("%v len=%d size=%d refs=%d", b.Type(), b.Len(), b.Size(), b.Refs())
	if b.next != nil {
		s += fmt.Sprintf(" total=%d", b.TotalLen())
	}
	return s
}
