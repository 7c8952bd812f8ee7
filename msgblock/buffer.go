package msgblock

import (
	"math"
	"math/bits"
	"sync"
	"sync/atomic"
)

// A poolClass is an index into bufferPools. Class c below sizeClasses holds buffers
// with minPooled<<c bytes of memory.
type poolClass uint8

const (
	minPooledBits = 6
	maxPooledBits = 20
	minPooled     = 1 << minPooledBits
	maxPooled     = 1 << maxPooledBits
	sizeClasses   = maxPooledBits - minPooledBits + 1

	// These two pools keep the buffer struct without its memory, which is either above
	// maxPooled or was given to Wrap.
	classLarge   poolClass = sizeClasses
	classWrapped poolClass = sizeClasses + 1

	// maxSize bounds Resize: 1 TiB, or 1 GiB where int has 32 bits.
	maxSize = min(1<<40, math.MaxInt/2+1)
)

var (
	bufferPools [classWrapped + 1]sync.Pool
	viewPool    = sync.Pool{New: func() any { return new(Block) }}
)

// secondFree is the bit of buffer.refs which says that buffer.second is not in use.
// It shares a word with the count of views, so that one atomic operation can both
// take that view and count it.
const secondFree = 1 << 31

// A buffer is the state that views share.
type buffer struct {
	// first is the view that New returns. Embedding it lets New get a buffer and a
	// view from one pool. Once released, it is unused until the buffer is reused.
	first Block
	// second caches one more view, which is free while refs has the secondFree bit. A
	// decoder that slices frames off a buffer, and releases each before it slices the
	// next, reuses this view and never goes to viewPool.
	second atomic.Pointer[Block]

	mem            []byte
	size, capacity int // the present size and the largest so far; mem may be longer
	// initialised is how much of mem the present owners have written or zeroed.
	// The rest may hold a previous owner's bytes. No write offset exceeds it.
	initialised int

	value     any
	onRelease func()

	// refs is the count of views, plus the secondFree bit. The count stays at 1 while
	// the buffer is in a pool, so making and releasing a block that is never shared
	// needs no atomic write.
	refs  atomic.Uint32
	typ   Type
	flags Flags
	class poolClass
}

func classForSize(size int) poolClass {
	if size > maxPooled {
		return classLarge
	}
	return poolClass(bits.Len(uint(max(size, minPooled)-1)) - minPooledBits)
}

func getBuffer(c poolClass) *buffer {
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

// initFirstView resets a buffer from getBuffer and returns its first view. The first
// length bytes count as written and are not zeroed, so the caller must fill them.
func (buf *buffer) initFirstView(size, length int) *Block {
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

func (buf *buffer) views() int { return int(buf.refs.Load() &^ secondFree) }

func (buf *buffer) shared() bool { return buf.views() > 1 }

func (buf *buffer) resize(size int) {
	if size > len(buf.mem) {
		// The old memory is left to the garbage collector, because the pools hold memory
		// only inside a buffer struct, and this one is still in use.
		buf.class = classForSize(size)
		n := minPooled << buf.class
		if buf.class == classLarge {
			// Growing by at least a quarter keeps the total cost of many small resizes
			// linear.
			n = max(size, len(buf.mem)+len(buf.mem)/4)
		}
		mem := make([]byte, n)
		copy(mem, buf.mem[:buf.initialised])
		buf.mem = mem
	}
	buf.size, buf.capacity = size, max(buf.capacity, size)
}

// newView returns a new view like b, without its continuation and flags.
func (b *Block) newView() *Block {
	view := b.newWindow(0, 0)
	view.start, view.read, view.write, view.end, view.window = b.start, b.read, b.write, b.end, b.window
	return view
}

// newWindow returns a new window on the n bytes that begin offset bytes after b's
// read offset. They are all unread, and the window has no space.
func (b *Block) newWindow(offset, n int) *Block {
	b.checkLive()
	buf := b.buf
	var view *Block
	if refs := buf.refs.Load(); refs >= secondFree && buf.refs.CompareAndSwap(refs, refs-secondFree+1) {
		view = buf.second.Load()
	} else {
		buf.refs.Add(1)
		view = viewPool.Get().(*Block)
	}
	start := b.read + offset
	view.start, view.read, view.write, view.end, view.window = start, start, start+n, start+n, true
	view.buf, view.priority, view.deadline, view.executionTime = buf, b.priority, b.deadline, b.executionTime
	view.trackMade()
	return view
}

// releaseView releases b alone and returns its continuation.
func (b *Block) releaseView() *Block {
	buf, next := b.buf, b.next
	if buf == nil {
		panic("msgblock: block released twice" + b.describeSites())
	}
	b.trackReleased()
	// Clear the view before lowering the count. After that, another goroutine may
	// release the last view and reuse the buffer, which b may be a part of.
	*b = Block{debug: b.debug}
	var freeBit uint32
	if usePools && b != &buf.first {
		if second := buf.second.Load(); second == b || second == nil && buf.second.CompareAndSwap(nil, b) {
			freeBit = secondFree
		} else {
			viewPool.Put(b)
		}
	}
	if freeBit != 0 || buf.shared() {
		if buf.refs.Add(freeBit-1)&^secondFree > 0 {
			return next
		}
		buf.refs.Add(1) // this was the last view, and a pooled buffer has a count of 1
	}

	hook := buf.onRelease
	buf.value, buf.onRelease = nil, nil
	if buf.class != classWrapped {
		poison(buf.mem)
	}
	if buf.class >= sizeClasses {
		buf.mem = nil
	}
	if usePools {
		bufferPools[buf.class].Put(buf)
	}
	if hook != nil {
		hook()
	}
	return next
}
