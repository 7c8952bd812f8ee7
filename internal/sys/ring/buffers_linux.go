package ring

import (
	"encoding/binary"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/buf/chunk"
	"github.com/goace/goace/msgblock"
)

const (
	// firstBuffers are few, so that they stay in the cache and the rest of the
	// mapping is never touched.
	firstBuffers = 32
	// stagger keeps the buffers' starts off the same cache sets.
	stagger = 64
	// Copying up to worthAChunk bytes costs less than reading into cold memory.
	worthAChunk = 32 << 10
)

// buffers is the memory that the kernel picks from for Receive.
type buffers struct {
	entries []bufferEntry
	memory  []byte
	size    int
	pool    *chunk.Pool
	byID    []buffer
	inUse   int // ids below this circulate; the rest of byID is being retired
	tail    uint16
	firstID uint16 // the id in entries[0], which shares a word with the tail
	usage
}

type buffer struct {
	// A buffer that has been well filled is replaced by chunks from then on, which
	// blocks can take with them. Mapped memory could not outlive the ring.
	chunk   *chunk.Chunk
	large   bool // it has a chunk or touched pages from a large read
	stale   bool // that memory is to be released when the buffer next comes back
	retired bool // the kernel no longer has it
}

func (r *Ring) provideBuffers(count, size int) error {
	const private = unix.MAP_PRIVATE | unix.MAP_ANONYMOUS
	entries, err := r.mmap(-1, 0, count*int(unsafe.Sizeof(bufferEntry{})), private)
	if err != nil {
		return err
	}
	// After a fork, copy-on-write must not part us from the kernel's pages.
	_ = unix.Madvise(entries, unix.MADV_DONTFORK)
	memory, err := r.mmap(-1, 0, count*(size+stagger), private|unix.MAP_NORESERVE)
	if err != nil {
		return err
	}
	_ = unix.Madvise(memory, unix.MADV_NOHUGEPAGE) // small messages touch one page of each buffer
	arg := bufferRingArg{addr: address(&entries[0]), entries: uint32(count)}
	_, _, errno := unix.Syscall6(unix.SYS_IO_URING_REGISTER, uintptr(r.fd), registerBufferRing, uintptr(unsafe.Pointer(&arg)), 1, 0, 0)
	if errno != 0 {
		return os.NewSyscallError("io_uring_register", errno)
	}
	r.buffers = buffers{entries: view[bufferEntry](entries, count), memory: memory, size: size, pool: chunk.NewPool(size)}
	r.buffers.grow(firstBuffers)
	return nil
}

// grow also calls off a shrink that is under way.
func (b *buffers) grow(n int) {
	n = max(min(n, len(b.entries)), len(b.byID))
	for len(b.byID) < n {
		b.byID = append(b.byID, buffer{retired: true})
	}
	for ; b.inUse < n; b.inUse++ {
		if buf := &b.byID[b.inUse]; buf.retired {
			buf.retired = false
			b.give(uint16(b.inUse))
		}
	}
	b.retiring = 0
}

// offset returns where a buffer starts in the mapping.
func (b *buffers) offset(id int) int { return id * (b.size + stagger) }

func (b *buffers) of(id uint16) []byte {
	if c := b.byID[id].chunk; c != nil {
		return c.Bytes
	}
	return b.memory[b.offset(int(id)):][:b.size]
}

func (b *buffers) cut(id uint16, n int) (data *msgblock.Block) {
	buf := &b.byID[id]
	b.noteRead(buf, n)
	if buf.chunk != nil {
		data, buf.chunk = b.pool.Cut(buf.chunk, n)
		return data
	}
	data = msgblock.Copy(b.of(id)[:n])
	if b.pool.Worth(n) && n > worthAChunk {
		buf.chunk = b.pool.Get()
	}
	return data
}

// recycle disposes of a buffer that a completion has brought back.
func (b *buffers) recycle(id uint16) {
	if int(id) >= b.inUse {
		b.retire(id)
		return
	}
	if b.byID[id].stale {
		b.release(id)
	}
	b.give(id)
}

func (b *buffers) give(id uint16) {
	index := int(b.tail) & (len(b.entries) - 1)
	entry := &b.entries[index]
	entry.addr, entry.len = address(&b.of(id)[0]), uint32(b.size)
	if index == 0 {
		b.firstID = id
	} else {
		entry.idAndTail = pair(id, 0)
	}
	b.tail++
}

// publish lets the kernel pick the buffers that were given since the last call.
func (b *buffers) publish() {
	b.endBatch()
	word := &b.entries[0].idAndTail
	if value := pair(b.firstID, b.tail); atomic.LoadUint32(word) != value {
		atomic.StoreUint32(word, value)
	}
}

// pair lays two 16-bit fields out in a word, as Go has no 16-bit atomics.
func pair(first, second uint16) uint32 {
	var word [4]byte
	binary.NativeEndian.PutUint16(word[:], first)
	binary.NativeEndian.PutUint16(word[2:], second)
	return binary.NativeEndian.Uint32(word[:])
}

// Received returns the bytes that a completion of Receive brought, or nil. Their
// buffer or another goes straight back, so nobody can hold up the ring by
// keeping blocks. Call it once for each such completion.
func (r *Ring) Received(c Completion) (data *msgblock.Block) {
	if c.flags&cqeBuffer == 0 {
		return nil
	}
	id := uint16(c.flags >> cqeBufferShift)
	if c.Result > 0 {
		data = r.buffers.cut(id, int(c.Result))
	}
	r.buffers.recycle(id)
	return data
}

// Buffers returns the number of buffers in circulation.
func (r *Ring) Buffers() int { return r.buffers.inUse }

// GrowBuffers doubles that number, up to the maximum. [Ring.Trim] lowers it again.
func (r *Ring) GrowBuffers() { r.buffers.grow(2 * r.buffers.inUse) }
