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
	// initialBuffers is how many buffers the kernel gets at first. It is small, so
	// that they stay in the CPU's cache and the rest of the mapping is never touched.
	initialBuffers = 32
	// bufferPadding lies between buffers, so that their first bytes do not all compete
	// for the same cache sets.
	bufferPadding = 64
	// Up to maxCopiedRead bytes, copying a read out of a mapped buffer costs less than
	// reading into a new chunk, which is not in the cache.
	maxCopiedRead = 32 << 10
)

// buffers is the memory that the kernel picks from for Receive.
type buffers struct {
	entries []bufferEntry
	memory  []byte
	size    int
	pool    *chunk.Pool
	byID    []buffer
	inUse   int // ids below this go back to the kernel after use; the rest of byID is being retired
	tail    uint16
	firstID uint16 // the id in entries[0], which shares a word with the tail
	usage
}

type buffer struct {
	// chunk, if set, is used in the place of the buffer's part of the mapping. A
	// buffer gets one after a large read, so that later reads become blocks without a
	// copy. Blocks cannot refer to the mapping, as they may outlive the ring.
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
	// After a fork, copy-on-write would give this process new pages while the kernel
	// went on reading the old ones.
	_ = unix.Madvise(entries, unix.MADV_DONTFORK)
	memory, err := r.mmap(-1, 0, count*(size+bufferPadding), private|unix.MAP_NORESERVE)
	if err != nil {
		return err
	}
	_ = unix.Madvise(memory, unix.MADV_NOHUGEPAGE) // small messages touch one page of each buffer
	arg := bufferRingArg{addr: address(&entries[0]), entries: uint32(count)}
	_, _, errno := unix.Syscall6(unix.SYS_IO_URING_REGISTER, uintptr(r.fd), registerBufferRing, uintptr(unsafe.Pointer(&arg)), 1, 0, 0)
	if errno != 0 {
		return os.NewSyscallError("io_uring_register", errno)
	}
	r.buffers = buffers{entries: sliceOf[bufferEntry](entries, count), memory: memory, size: size, pool: chunk.NewPool(size)}
	r.buffers.grow(initialBuffers)
	return nil
}

// grow raises the number of buffers in use to n, and cancels a shrink that is under
// way.
func (b *buffers) grow(n int) {
	n = max(min(n, len(b.entries)), len(b.byID))
	for len(b.byID) < n {
		b.byID = append(b.byID, buffer{retired: true})
	}
	for ; b.inUse < n; b.inUse++ {
		if buf := &b.byID[b.inUse]; buf.retired {
			buf.retired = false
			b.provide(uint16(b.inUse))
		}
	}
	b.retiring = 0
}

// offset returns where a buffer starts in the mapping.
func (b *buffers) offset(id int) int { return id * (b.size + bufferPadding) }

func (b *buffers) bytes(id uint16) []byte {
	if c := b.byID[id].chunk; c != nil {
		return c.Bytes
	}
	return b.memory[b.offset(int(id)):][:b.size]
}

// takeData returns the n bytes that the kernel has read into a buffer, as a block
// that stays valid when the buffer is reused.
func (b *buffers) takeData(id uint16, n int) (data *msgblock.Block) {
	buf := &b.byID[id]
	b.recordRead(buf, n)
	if buf.chunk != nil {
		data, buf.chunk = b.pool.Cut(buf.chunk, n)
		return data
	}
	data = msgblock.Copy(b.bytes(id)[:n])
	if b.pool.Worth(n) && n > maxCopiedRead {
		buf.chunk = b.pool.Get()
	}
	return data
}

// recycle provides a buffer to the kernel again after a completion, or retires it.
func (b *buffers) recycle(id uint16) {
	if int(id) >= b.inUse {
		b.retire(id)
		return
	}
	if b.byID[id].stale {
		b.release(id)
	}
	b.provide(id)
}

// provide appends a buffer to the buffer ring. The kernel sees it after publish.
func (b *buffers) provide(id uint16) {
	index := int(b.tail) & (len(b.entries) - 1)
	entry := &b.entries[index]
	entry.addr, entry.len = address(&b.bytes(id)[0]), uint32(b.size)
	if index == 0 {
		b.firstID = id
	} else {
		entry.idAndTail = packUint16s(id, 0)
	}
	b.tail++
}

// publish lets the kernel pick the buffers that were provided since the last call.
func (b *buffers) publish() {
	b.endBatch()
	word := &b.entries[0].idAndTail
	if value := packUint16s(b.firstID, b.tail); atomic.LoadUint32(word) != value {
		atomic.StoreUint32(word, value)
	}
}

// packUint16s lays two 16-bit fields out in a word, as Go has no 16-bit atomics.
func packUint16s(first, second uint16) uint32 {
	var word [4]byte
	binary.NativeEndian.PutUint16(word[:], first)
	binary.NativeEndian.PutUint16(word[2:], second)
	return binary.NativeEndian.Uint32(word[:])
}

// Received returns the bytes that a completion of Receive brought, or nil. The
// kernel gets a buffer back at once, so a caller that keeps blocks cannot make the
// ring run out. Call it once for each such completion.
func (r *Ring) Received(c Completion) (data *msgblock.Block) {
	if c.flags&cqeBuffer == 0 {
		return nil
	}
	id := uint16(c.flags >> cqeBufferShift)
	if c.Result > 0 {
		data = r.buffers.takeData(id, int(c.Result))
	}
	r.buffers.recycle(id)
	return data
}

// Buffers returns the number of buffers in circulation.
func (r *Ring) Buffers() int { return r.buffers.inUse }

// GrowBuffers doubles that number, up to the maximum. [Ring.Trim] lowers it again.
func (r *Ring) GrowBuffers() { r.buffers.grow(2 * r.buffers.inUse) }
