package proactor

import (
	"fmt"
	"io"
	"os"

	"github.com/goace/goace/msgblock"
)

// chunkSize is the memory that a TransmitFile takes when it copies. A part that
// fits is always copied, which costs less than starting a goroutine for sendfile.
const chunkSize = 128 << 10

// maxFileStep bounds the bytes of one read or write of a file, because that cannot
// be cancelled, and io_uring copies cached pages on the loop's own thread.
const maxFileStep = 1 << 20

// ReadAt fills the free space of the chain b from a file, starting at offset. If
// the file ends first, the result is [io.EOF] with what there was. On a pipe or
// socket it is [syscall.ESPIPE], as is that of WriteAt.
func (h *Handle) ReadAt(b *msgblock.Block, offset int64, req Request) (Op, error) {
	return newOp(h, kindReadAt, stepReadAt, req).readInto(b).atOffset(offset).submit()
}

// WriteAt writes all the unread bytes of the chain b to a file, starting at offset.
func (h *Handle) WriteAt(b *msgblock.Block, offset int64, req Request) (Op, error) {
	return newOp(h, kindWriteAt, stepWriteAt, req).writeFrom(b).atOffset(offset).submit()
}

func (o *op) atOffset(offset int64) *op {
	if o.ensureDetails().offset = offset; offset < 0 {
		o.details.invalid = fmt.Errorf("negative offset %d", offset)
	}
	return o
}

// A Transmission is what [Handle.TransmitFile] sends.
type Transmission struct {
	// File is a regular file. The caller may close it once the call has returned.
	File *os.File
	// Offset and Length select the part to send. Zero length means all that
	// follows the offset when the call is made.
	Offset, Length int64
	// Header and Trailer are sent before and after it, and may be nil.
	Header, Trailer *msgblock.Block
}

// TransmitFile writes part of a file to the stream h, in order with other writes.
// If the file turns out shorter, the result is [io.ErrUnexpectedEOF]. The result
// has no block, and counts the header and the trailer among its bytes. Until then
// the operation holds one more descriptor. It is refused if the part does not lie
// within a regular file.
//
// On Linux, more than 128 KiB go to a non-blocking socket with sendfile(2), which
// takes a second descriptor while it runs. The kernel then sends from the file's
// own pages, so overwriting or truncating the file before the peer has read it can
// change what arrives, even after the operation has completed. In every other case,
// and when no descriptor is free, the file is copied 128 KiB at a time. Neither way
// makes the loop wait for a disk.
func (h *Handle) TransmitFile(t Transmission, req Request) (Op, error) {
	o := newOp(h, kindTransmit, stepSend, req).writeFrom(t.Header).atOffset(t.Offset)
	d := o.details
	d.trailer, d.left = t.Trailer.Discard(0), t.Length
	if d.invalid == nil {
		d.invalid = o.openFile(t.File)
	}
	d.requested = d.left + int64(o.block.TotalLen()+d.trailer.TotalLen())
	file := d.other
	started, err := o.submit()
	if err != nil && file != nil {
		_ = file.Close()
	}
	return started, err
}

func (o *op) openFile(file *os.File) error {
	d := o.details
	info, err := file.Stat()
	switch {
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a regular file", file.Name())
	case d.left < 0 || d.offset > info.Size() || d.left > info.Size()-d.offset:
		return fmt.Errorf("%s has %d bytes, not %d from offset %d", file.Name(), info.Size(), d.left, d.offset)
	case d.left == 0:
		d.left = info.Size() - d.offset
	}
	d.other, err = o.handle.proactor.Open(file)
	return err
}

// nextTransmitStep chooses a transmission's next step, once all before it is sent,
// and reports whether there is one.
func (o *op) nextTransmitStep() bool {
	d := o.details
	if d.left == 0 {
		o.step, o.block, d.trailer = stepSend, d.trailer, nil
		return o.block != nil
	}
	if d.left > chunkSize && !d.mustCopy {
		o.step = stepSendFile
		return true
	}
	size := int(min(d.left, chunkSize))
	if d.chunk == nil {
		d.chunk = msgblock.New(size)
	}
	d.chunk.Reset()
	_ = d.chunk.Resize(size) // empty, and never larger than at first
	o.step, d.cursor = stepReadAt, d.chunk
	return true
}

func (o *op) afterTransmit(n int) (finished bool, err error) {
	d := o.details
	if o.step == stepSendFile {
		return !o.nextTransmitStep(), nil // sendFileDone has counted the bytes
	}
	if o.step == stepSend {
		if finished, err = o.afterWrite(n); finished && err == nil {
			finished = !o.nextTransmitStep()
		}
		return finished, err
	}
	if n == 0 {
		return true, io.ErrUnexpectedEOF
	}
	_ = d.chunk.AdvanceWrite(n) // it was read into that space
	d.offset += int64(n)
	d.left -= int64(n)
	o.step, o.block = stepSend, d.chunk.Duplicate()
	return false, nil
}
