// Package chunk pools large buffers that the kernel reads into. One that comes
// back well filled becomes a block as it is; a short read is copied, so that a
// few bytes never keep a large buffer alive.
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

// Get returns a chunk. One that is never given up is left to the collector.
func (p *Pool) Get() *Chunk {
	if c, ok := p.free.Get().(*Chunk); ok {
		return c
	}
	c := &Chunk{Bytes: make([]byte, p.size)}
	c.recycle = func() { p.free.Put(c) }
	return c
}

// Worth reports whether a read of n bytes would take its chunk with it.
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
