package msgblock

import (
	"math"
	"math/bits"
	"sync"
	"sync/atomic"
)

// A class names a pool. Class c below sizeClasses holds buffers with
// minPooled<<c bytes of memory.
type class uint8

const (
	minPooledBits = 6
	maxPooledBits = 20
	minPooled     = 1 << minPooledBits
	maxPooled     = 1 << maxPooledBits
	sizeClasses   = maxPooledBits - minPooledBits + 1

	// These two pool only the buffer's header.
	classLarge   class = sizeClasses
	classWrapped class = sizeClasses + 1

	// maxSize bounds Resize: 1 TiB, or 1 GiB where int has 32 bits.
	maxSize = min(1<<40, math.MaxInt/2+1)
)

var (
	bufferPools [classWrapped + 1]sync.Pool
	viewPool    = sync.Pool{New: func() any { return new(Block) }}
)

// A buffer is the state that views share.
type buffer struct {
	// first saves New a second trip to a pool. Once released it lies idle
	// until the whole buffer is reused.
	first Block
	// spare is another released view. Cutting frames off a buffer, each released before
	// the next is cut, then needs no pool at all.
	spare atomic.Pointer[Block]

	mem            []byte
	size, capacity int
	// initialised is how much of mem the present owners have written or zeroed.
	// The rest may hold a previous owner's bytes. No write offset exceeds it.
	initialised int

	value     any
	onRelease func()

	// refs rests at 1 in a pool, so an unshared buffer needs no atomic write.
	refs  atomic.Int32
	typ   Type
	flags Flags
	class class
}

func classOf(size int) class {
	if size > maxPooled {
		return classLarge
	}
	return class(bits.Len(uint(max(size, minPooled)-1)) - minPooledBits)
}

func getBuffer(c class) *buffer {
	if buf, ok := bufferPools[c].Get().(*buffer); ok {
		return buf
	}
	buf := &buffer{class: c}
	buf.refs.Store(1)
	if c < sizeClasses {
		buf.mem = make([]byte, minPooled<<c)
		poison(buf.mem)
	}
	return buf
}

// open readies a buffer from getBuffer and returns its first view. The caller
// supplies the first length bytes.
func (buf *buffer) open(size, length int) *Block {
	buf.size, buf.capacity, buf.initialised = size, size, length
	buf.typ, buf.flags = Data, 0
	if buf.class == classLarge {
		buf.mem, buf.initialised = make([]byte, size), size
	}
	b := &buf.first
	b.buf, b.write, b.end = buf, length, unbounded
	b.trackMade()
	return b
}

func (buf *buffer) shared() bool { return buf.refs.Load() > 1 }

func (buf *buffer) resize(size int) {
	if size > len(buf.mem) {
		// The old memory is left to the collector: pooling it would need a header.
		buf.class = classOf(size)
		n := minPooled << buf.class
		if buf.class == classLarge {
			// A quarter to spare keeps growth in small steps linear.
			n = max(size, len(buf.mem)+len(buf.mem)/4)
		}
		mem := make([]byte, n)
		copy(mem, buf.mem[:buf.initialised])
		buf.mem = mem
	}
	buf.size, buf.capacity = size, max(buf.capacity, size)
}

// share returns a new view like b, without its continuation and flags.
func (b *Block) share() *Block {
	view := b.newView()
	view.start, view.read, view.write, view.end, view.window = b.start, b.read, b.write, b.end, b.window
	view.trackMade()
	return view
}

// newView returns a view of b's buffer with b's schedule. The caller sets its offsets.
func (b *Block) newView() *Block {
	b.checkLive()
	buf := b.buf
	buf.refs.Add(1)
	view := buf.spare.Swap(nil)
	if view == nil {
		view = viewPool.Get().(*Block)
	}
	view.buf, view.schedule = buf, b.schedule
	return view
}

// releaseView releases b alone and returns its continuation.
func (b *Block) releaseView() *Block {
	buf, next := b.buf, b.next
	if buf == nil {
		panic("msgblock: block released twice" + b.history())
	}
	b.trackReleased()
	// The view is cleared before its reference goes, because from then on another
	// goroutine may reuse the buffer that embeds it.
	*b = Block{debug: b.debug}
	if reuse && b != &buf.first && !buf.spare.CompareAndSwap(nil, b) {
		viewPool.Put(b)
	}
	if buf.shared() {
		if buf.refs.Add(-1) > 0 {
			return next
		}
		buf.refs.Store(1)
	}

	hook := buf.onRelease
	buf.value, buf.onRelease = nil, nil
	if buf.class != classWrapped {
		poison(buf.mem)
	}
	if buf.class >= sizeClasses {
		buf.mem = nil
	}
	if reuse {
		bufferPools[buf.class].Put(buf)
	}
	if hook != nil {
		hook()
	}
	return next
}
