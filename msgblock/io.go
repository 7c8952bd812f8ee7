package msgblock

import (
	"fmt"
	"io"
	"slices"
)

// minGrowth is the smallest block that Write and ReadFrom add to a chain.
const minGrowth = 512

// Read implements [io.Reader] by consuming the chain's unread bytes. So that
// reading a long chain takes linear time, it unlinks and releases the
// continuations that it empties. b itself stays the caller's.
func (b *Block) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	n := copy(p, b.Bytes())
	b.read += n
	for n < len(p) && b.next != nil {
		copied := copy(p[n:], b.next.Bytes())
		b.next = b.next.Discard(copied)
		n += copied
	}
	if n == 0 {
		return 0, io.EOF
	}
	return n, nil
}

// WriteTo implements [io.WriterTo], with one Write for each view that has unread
// bytes. It consumes what w accepts in the way that [Block.Read] does.
func (b *Block) WriteTo(w io.Writer) (int64, error) {
	n, err := writeAll(w, b.Bytes())
	b.read += n
	total := int64(n)
	for err == nil && b.next != nil {
		n, err = writeAll(w, b.next.Bytes())
		b.next = b.next.Discard(n)
		total += int64(n)
	}
	return total, err
}

func writeAll(w io.Writer, p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	n, err := w.Write(p)
	switch {
	case n < 0 || n > len(p):
		return 0, fmt.Errorf("%w: writer reported %d of %d bytes", ErrRange, n, len(p))
	case n < len(p) && err == nil:
		err = io.ErrShortWrite
	}
	return n, err
}

// ReadAt implements [io.ReaderAt] over the chain's unread bytes, and consumes
// nothing. A negative offset gives [ErrRange].
func (b *Block) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 0 {
		return 0, fmt.Errorf("%w: read at %d", ErrRange, offset)
	}
	n := 0
	for ; b != nil && n < len(p); b = b.next {
		skip := min(offset, int64(b.Len()))
		offset -= skip
		n += copy(p[n:], b.Bytes()[skip:])
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// AppendTo appends the chain's unread bytes to dst and returns the result. It
// consumes nothing.
func (b *Block) AppendTo(dst []byte) []byte {
	dst = slices.Grow(dst, b.TotalLen())
	for ; b != nil; b = b.next {
		dst = append(dst, b.Bytes()...)
	}
	return dst
}

// Write implements [io.Writer] by appending p to the chain, and never fails. It
// fills the last view, unless that shares its buffer, and adds a block for the
// rest. Each call walks the chain to find its end.
func (b *Block) Write(p []byte) (int, error) {
	last := b.last()
	n := min(len(p), last.unsharedSpace())
	if n > 0 {
		last.appendUnchecked(p[:n])
	}
	if rest := p[n:]; len(rest) > 0 {
		last.next = New(max(len(rest), last.nextBlockSize()))
		last.next.appendUnchecked(rest)
	}
	return len(p), nil
}

// ReadFrom implements [io.ReaderFrom] by appending all that r yields, in the way
// that [Block.Write] does. After an error the chain keeps what was read. Bound a
// reader that you do not trust with [io.LimitReader].
func (b *Block) ReadFrom(r io.Reader) (int64, error) {
	var total int64
	var spare *Block // joins the chain once it holds something
	defer func() { spare.Release() }()
	for last := b.last(); ; {
		into := last
		if last.unsharedSpace() == 0 {
			if spare == nil {
				spare = New(last.nextBlockSize())
			}
			into = spare
		}
		p := into.Writable()
		n, err := r.Read(p)
		if n < 0 || n > len(p) {
			return total, fmt.Errorf("%w: reader reported %d of %d bytes", ErrRange, n, len(p))
		}
		into.write += n
		total += int64(n)
		if into == spare && n > 0 {
			last.next = spare
			last, spare = spare, nil
		}
		if err == io.EOF {
			return total, nil
		}
		if err != nil {
			return total, err
		}
	}
}

func (b *Block) last() *Block {
	for b.Next() != nil {
		b = b.next
	}
	return b
}

// unsharedSpace returns b's space, or 0 if the buffer has another view, which could
// append to the same bytes.
func (b *Block) unsharedSpace() int {
	if b.buf.shared() {
		return 0
	}
	return b.Space()
}

// nextBlockSize returns the size of the block to add after b. Doubling keeps chains
// short.
func (b *Block) nextBlockSize() int {
	return max(2*min(b.Size(), maxPooled/2), minGrowth)
}
