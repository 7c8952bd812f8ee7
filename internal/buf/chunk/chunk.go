// Package chunk pools large buffers that the kernel reads into. If a read fills more
// than a quarter of one, that buffer becomes a block without a copy. A shorter read
// is copied, so that a few bytes never keep a large buffer alive.
package chunk

import (
	"sync"

	"github.com/goace/goace/msgblock"
)

// maxWaste is how many times its length a block may keep alive.
const maxWaste = 4

// A Pool holds chunks of one size. Any goroutine may use it.
type Pool struct {
	size int
	free sync.Pool
}

// A Chunk is a buffer, which may hold bytes from its last use.
type Chunk struct {
	Bytes   []byte
	recycle func()
}

// NewPool returns a pool of chunks of size bytes.
func NewPool(size int) *Pool { return &Pool{size: size} }

// Get returns a chunk. It goes back to the pool when Cut has made it a block and
// that is released. Otherwise the garbage collector frees it.
func (p *Pool) Get() *Chunk {
	if c, ok := p.free.Get().(*Chunk); ok {
		return c
	}
	c := &Chunk{Bytes: make([]byte, p.size)}
	c.recycle = func() { p.free.Put(c) }
	return c
}

// Worth reports whether Cut would use the chunk itself for a read of n bytes, and
// not a copy.
func (p *Pool) Worth(n int) bool { return n > p.size/maxWaste }

// Cut returns a block of c's first n bytes, and the chunk to read into next.
func (p *Pool) Cut(c *Chunk, n int) (b *msgblock.Block, next *Chunk) {
	if !p.Worth(n) {
		return msgblock.Copy(c.Bytes[:n]), c
	}
	b = msgblock.Wrap(c.Bytes[:n])
	b.Attach(nil, c.recycle)
	return b, p.Get()
}
