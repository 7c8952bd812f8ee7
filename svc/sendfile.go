package svc

import (
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/goace/goace/msgblock"
)

const (
	chunkSize = 256 << 10
	// fileLoad is what a queued file counts for, as it holds no memory yet.
	fileLoad = 4 << 10
)

// A fileSource is read on short-lived goroutines, one chunk ahead of the wire.
type fileSource struct {
	r            io.ReaderAt
	offset, left int64 // of what no read has been started for
	busy         bool

	chunk *msgblock.Block // guarded by Conn.mu
}

// SendFile queues n bytes of r, from offset on, in order with other sends and
// without framing. They are read off the loop, 256 KiB at a time, and do not count
// against the watermarks until then. If r fails or ends early, the connection
// is aborted. done may be nil, and is called as by [Conn.SendNotify]; it may close
// r, though after a failure one ReadAt may still be running.
func (c *Conn) SendFile(r io.ReaderAt, offset, n int64, done func(error)) error {
	if r == nil {
		return c.describe("send file to", errNilArgument)
	}
	if offset < 0 || n < 0 || n > math.MaxInt64>>8 || offset > math.MaxInt64-n {
		return c.describe("send file to", fmt.Errorf("invalid range of %d bytes at %d", n, offset))
	}
	return c.send(nil, func(x *extra) {
		if n > 0 {
			x.barriers = append(x.barriers, &barrier{at: c.accepted, file: &fileSource{r: r, offset: offset, left: n}})
			c.acceptLocked(n, fileLoad)
		}
		c.addNoticeLocked(x, done)
	})
}

// nextChunk returns the file's next bytes if they have been read, and reads on.
func (c *Conn) nextChunk(at *barrier) *msgblock.Block {
	f := at.file
	c.mu.Lock()
	chunk := f.chunk
	f.chunk = nil
	if chunk != nil {
		if f.left == 0 {
			c.load -= fileLoad
		}
		c.acceptLocked(0, chunk.Len())
	}
	c.mu.Unlock()
	switch {
	case chunk == nil && f.busy:
	case f.left == 0:
		c.passBarrier()
	default:
		offset, n := f.offset, min(f.left, chunkSize)
		f.offset, f.left, f.busy = offset+n, f.left-n, true
		c.loop.engine.spawn(func() { c.readChunk(f, offset, int(n)) })
	}
	return chunk
}

func (c *Conn) readChunk(f *fileSource, offset int64, size int) {
	b := msgblock.New(size)
	defer func() { b.Release() }()
	defer c.recover()
	if n, err := f.r.ReadAt(b.Writable(), offset); n != size {
		if err == nil || errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		c.abort(fmt.Errorf("read file at %d: %w", offset, err))
		return
	}
	_ = b.AdvanceWrite(size) // that is its space
	c.mu.Lock()
	if !c.is(closed) {
		f.chunk, b = b, nil
	}
	c.mu.Unlock()
	c.set(0)
}
