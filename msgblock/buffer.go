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

// secondIdle says that a buffer's second view may be taken. It shares a word with the
// count of views, so that one atomic operation changes both.
const secondIdle = 1 << 31

// A buffer is the state that views share.
type buffer struct {
	// first saves New a second trip to a pool. Once released it lies idle
	// until the whole buffer is reused.
	first Block
	// second is another view that stays with the buffer once it has been released. Cutting
	// frames off a buffer, each released before the next is cut, then needs no pool.
	second atomic.Pointer[Block]

	mem            []byte
	size, capacity int
	// initialised is how much of mem the present owners have written or zeroed.
	// The rest may hold a previous owner's bytes. No write offset exceeds it.
	initialised int

	value     any
	onRelease func()

	// refs is the count of views, plus secondIdle. The count rests at 1 in a pool, so an
	// unshared buffer needs no atomic write.
	refs  atomic.Uint32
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

func (buf *buffer) views() int { return int(buf.refs.Load() &^ secondIdle) }

func (buf *buffer) shared() bool { return buf.views() > 1 }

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
	view := b.shareWindow(0, 0)
	view.start, view.read, view.write, view.end, view.window = b.start, b.read, b.write, b.end, b.window
	return view
}

// shareWindow returns a full window on n of b's unread bytes.
func (b *Block) shareWindow(offset, n int) *Block {
	b.checkLive()
	buf := b.buf
	var view *Block
	if refs := buf.refs.Load(); refs >= secondIdle && buf.refs.CompareAndSwap(refs, refs-secondIdle+1) {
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
		panic("msgblock: block released twice" + b.history())
	}
	b.trackReleased()
	// The view is cleared before its reference goes, because from then on another
	// goroutine may reuse the buffer that embeds it.
	*b = Block{debug: b.debug}
	var idle uint32
	if reuse && b != &buf.first {
		if second := buf.second.Load(); second == b || second == nil && buf.second.CompareAndSwap(nil, b) {
			idle = secondIdle
		} else {
			viewPool.Put(b)
		}
	}
	if idle != 0 || buf.shared() {
		if buf.refs.Add(idle-1)&^secondIdle > 0 {
			return next
		}
		buf.refs.Add(1)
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
