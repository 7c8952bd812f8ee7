package proactor

import (
	"errors"
	"io"

	"github.com/goace/goace/internal/buf/chain"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/msgblock"
)

var errNoSpace = errors.New("block has no space to read into")

// Read fills the free space of the chain b with what input there is, once there
// is some. At the end of the input the result is [io.EOF]. A chain without space
// is refused.
func (h *Handle) Read(b *msgblock.Block, req Request) (Op, error) { return h.read(kindRead, b, req) }

// ReadFull is like Read, but goes on until b has no space. If the input ends
// after some bytes, the result is [io.ErrUnexpectedEOF].
func (h *Handle) ReadFull(b *msgblock.Block, req Request) (Op, error) {
	return h.read(kindReadFull, b, req)
}

func (h *Handle) read(k kind, b *msgblock.Block, req Request) (Op, error) {
	return newOp(h, k, stepRecv, req).readInto(b).submit()
}

// Receive reads from a stream socket until the input ends, fails or is
// cancelled. It needs no block, so a quiet connection holds no buffer. Done is
// called with [Result.More] and a new block for each piece, and then a last time
// with an error, no block and the total in [Result.Moved]. Pieces may still come
// after Cancel. A panic in Done cancels the operation.
func (h *Handle) Receive(req Request) (Op, error) {
	return newOp(h, kindReceive, stepReceive, req).submit()
}

// Write writes all the unread bytes of the chain b, which may be empty or nil.
// After an error the result has the rest.
func (h *Handle) Write(b *msgblock.Block, req Request) (Op, error) {
	return newOp(h, kindWrite, stepSend, req).writeFrom(b).submit()
}

// WriteSome is like Write, but completes as soon as the kernel has taken any of
// the bytes, as ACE's write does. The result has the rest, and a later write
// does not wait for that.
func (h *Handle) WriteSome(b *msgblock.Block, req Request) (Op, error) {
	return newOp(h, kindWriteSome, stepSend, req).writeFrom(b).submit()
}

// WaitReadable completes when a read might not have to wait. It moves nothing,
// and serves descriptors that need calls of their own.
func (h *Handle) WaitReadable(req Request) (Op, error) {
	return newOp(h, kindWait, stepReadable, req).submit()
}

// WaitWritable is like WaitReadable, for a write.
func (h *Handle) WaitWritable(req Request) (Op, error) {
	return newOp(h, kindWait, stepWritable, req).submit()
}

// readInto gives o a chain to read into.
func (o *op) readInto(b *msgblock.Block) *op {
	o.block = b
	for part := range b.All() {
		o.ensureDetails().requested += int64(part.Space())
	}
	if o.ensureDetails().requested == 0 {
		o.ensureDetails().invalid = errNoSpace
	}
	o.ensureDetails().cursor = b
	return o
}

// writeFrom gives o a chain to write.
func (o *op) writeFrom(b *msgblock.Block) *op {
	o.block = b.Discard(0)
	return o
}

func (o *op) requested() int64 {
	switch {
	case o.kind == kindReceive:
		return 0
	case o.details != nil && o.details.requested != 0:
		return o.details.requested
	}
	return o.moved + int64(o.block.TotalLen())
}

// recordRead records n bytes read, and reports whether there is space for more.
func (o *op) recordRead(n int) bool {
	o.moved += int64(n)
	o.details.cursor = sock.Commit(o.details.cursor, n)
	return o.details.cursor != nil
}

// recordWritten records n bytes written, and reports whether any are left.
func (o *op) recordWritten(n int) bool {
	o.moved += int64(n)
	var written *msgblock.Block
	written, o.block = chain.SplitWritten(o.block, n)
	o.handle.proactor.deferRelease(written)
	return o.block != nil
}

func (o *op) afterRead(n int) (finished bool, err error) {
	switch {
	case n > 0:
		return !o.recordRead(n) || o.kind == kindRead, nil
	case o.moved > 0 && o.kind == kindReadFull:
		return true, io.ErrUnexpectedEOF
	}
	return true, io.EOF
}

func (o *op) afterWrite(n int) (finished bool, err error) {
	if n == 0 {
		return true, io.ErrShortWrite
	}
	return !o.recordWritten(n) || o.kind == kindWriteSome, nil
}

// deliverPiece calls a Receive's callback with one piece, and cancels it after a panic.
func (o *op) deliverPiece(b *msgblock.Block) {
	n := int64(b.Len())
	o.moved += n
	if !o.handle.proactor.call(o.done, &Result{Handle: o.handle, Token: o.token, Block: b, Moved: n, More: true}) {
		o.cancel(byCaller)
	}
}
