package svc

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"sync/atomic"
	"syscall"

	"github.com/goace/goace/internal/sys/sendfile"
	"github.com/goace/goace/msgblock"
)

const (
	chunkSize = 256 << 10
	// minTransfer is the shortest range for which sendfile(2) is worth its set-up.
	minTransfer = 64 << 10
)

// A fileSource is a range of a file in a send queue. A goroutine either has the kernel
// send it, or reads it one chunk ahead of the socket. Apart from chunk it is the loop's.
type fileSource struct {
	r            io.ReaderAt
	offset, left int64 // of what is neither sent nor being read

	transfer *sendfile.Transfer
	counted  int64 // of the bytes that the transfer has sent
	mustCopy bool  // the kernel cannot send this file

	reading bool
	chunk   atomic.Pointer[msgblock.Block] // has been read
}

func (f *fileSource) takeChunk() *msgblock.Block { return f.chunk.Swap(nil) }

// SendFile queues n bytes of r, from offset on, in order with other sends and
// without framing. The disk is never waited for on the loop. If r fails or ends early,
// the connection is aborted. done may be nil, and is called as by [Conn.SendNotify];
// it may close r, though after a failure one ReadAt may still be running.
//
// On Linux, 64 KiB or more of an [*os.File] go to a plain connection by sendfile(2).
// That takes one more descriptor meanwhile, and HandleClose waits for a call that is
// in progress. The kernel sends the file's own pages, so overwriting them before the
// peer has read them can change what it gets, even after done. Any other reader, such
// as an [io.SectionReader] of the file, is copied 256 KiB at a time. Only the bytes
// that have been copied count against the watermarks.
func (c *Conn) SendFile(r io.ReaderAt, offset, n int64, done func(error)) error {
	if r == nil {
		return c.describe("send file to", errNilArgument)
	}
	if offset < 0 || n < 0 || n > math.MaxInt64>>8 || offset > math.MaxInt64-n {
		return c.describe("send file to", fmt.Errorf("invalid range of %d bytes at %d", n, offset))
	}
	c.queuePublished()
	return c.afterSend(n, c.out.addFile(&c.cfg.Conn, &fileSource{r: r, offset: offset, left: n}, n, done))
}

// nextOfFile goes on with the file at the front of the queue. It returns a chunk to
// write if one has been read.
func (c *Conn) nextOfFile(f *fileSource) *msgblock.Block {
	chunk := f.takeChunk()
	if chunk != nil {
		f.reading = false
		c.out.tookFromFile(&c.cfg.Conn, chunk.Len())
	}
	switch {
	case f.reading:
	case f.left == 0:
		c.out.passBarrier()
	case !c.startTransfer(f):
		offset, n := f.offset, min(f.left, chunkSize)
		f.offset, f.left, f.reading, f.mustCopy = offset+n, f.left-n, true, true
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
		c.abortForFile(offset, err)
		return
	}
	_ = b.AdvanceWrite(size) // that is its space
	f.chunk.Store(b)
	// The loop looks for a chunk after closing, so one of the two finds it.
	if b = nil; c.state.phase() == phaseClosed {
		b = f.takeChunk()
	}
	c.schedule()
}

func (c *Conn) abortForFile(offset int64, err error) {
	c.closeNow(fmt.Errorf("read file at %d: %w", offset, err))
}

// transfer returns the file that the kernel is sending, or nil.
func (c *Conn) transfer() *fileSource {
	if cold := c.cold.Load(); cold != nil {
		return cold.transfer
	}
	return nil
}

// startTransfer has the kernel send the rest of f, and reports false if it cannot.
func (c *Conn) startTransfer(f *fileSource) bool {
	file, isFile := f.r.(*os.File)
	if !isFile || f.mustCopy || f.left < minTransfer || c.session() != nil {
		return false
	}
	transfer, err := sendfile.New(int(c.fd), file, f.offset, f.left)
	if err != nil {
		return false
	}
	f.transfer, c.needCold().transfer = transfer, f
	c.noteOutput()
	c.loop.engine.spawn(func() { transfer.Run(c.schedule) })
	return true
}

// pollTransfer counts what the kernel has sent of a file, and acts on the end of that.
func (c *Conn) pollTransfer() {
	f := c.transfer()
	if f == nil {
		return
	}
	progress := f.transfer.Progress()
	if n := progress.Sent - f.counted; n > 0 {
		f.counted, f.offset, f.left = progress.Sent, f.offset+n, f.left-n
		c.out.wroteFromFile(n)
		c.countOutput(n, c.loop.meter.tick)
		c.loop.counters.queued.Add(-n)
		c.noteWritten(n)
	}
	if !progress.Done {
		return
	}
	c.needCold().transfer, f.mustCopy = nil, true
	c.schedule() // the end of input may have waited for this
	if progress.Err == nil {
		c.out.passBarrier()
	} else if fileErr, ok := errors.AsType[*sendfile.FileError](progress.Err); ok {
		c.abortForFile(f.offset, fileErr.Err)
	} else if errno, ok := progress.Err.(syscall.Errno); ok && c.state.phase().mayWrite() { //nolint:errorlint // the socket's is bare
		c.writeFailed(errno)
	}
}

// stopTransfer asks a transfer to end. It schedules the connection when it has.
func (c *Conn) stopTransfer() {
	if f := c.transfer(); f != nil {
		f.transfer.Stop()
		c.pollTransfer()
	}
}
