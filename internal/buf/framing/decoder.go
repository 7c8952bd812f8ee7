package framing

import (
	"fmt"
	"io"
	"math/bits"

	"github.com/goace/goace/internal/buf/chain"
	"github.com/goace/goace/msgblock"
)

// A Decoder is a frame.Decoder. For input that is not in blocks, [Decoder.Cut] does
// the work of Feed and Next.
type Decoder struct {
	format *Format

	// The buffered input is the bytes of joined, if that is not nil, followed by the
	// chain from head to tail, none of whose blocks is empty.
	//
	// joined holds a contiguous copy of a frame that spans blocks. Where a frame's end
	// is not known in advance, the decoder may copy too much. So the last overlap
	// bytes of joined also stay unread in head, and those that turn out to belong to
	// later frames are then sliced from head without a copy.
	joined, head, tail *msgblock.Block
	overlap            int
	buffered           int // unread bytes in all, counting the overlap once

	lastFrame *msgblock.Block // backs the frame that Cut last returned, if that was a copy; the next Cut releases it

	searched    int   // bytes at the start of the input that were searched and hold no delimiter
	err         error // once set, every later call returns it
	emptyTokens uint8 // tokens in a row for which the split function consumed no input
	ownsTail    bool  // appendCopy made tail, so more bytes may be appended to it
	needsInput  bool  // nothing has arrived since Next last found no frame
	ended       bool  // End has been called
}

// NewDecoder implements frame.Format.NewDecoder.
func (f *Format) NewDecoder() *Decoder { return &Decoder{format: f} }

// Feed implements frame.Decoder.Feed.
func (d *Decoder) Feed(b *msgblock.Block) {
	if d.ended || d.err != nil {
		b.Release()
		return
	}
	for b != nil {
		part, n := b, b.Len()
		b = part.Next()
		part.SetNext(nil)
		d.buffered += n
		d.needsInput = d.needsInput && n == 0
		switch {
		case n == 0:
			part.Release()
		case d.head == nil || d.head == d.tail || shouldLink(part):
			d.push(part, false)
		default:
			d.appendCopy(part.Bytes())
			part.Release()
		}
	}
}

// shouldLink reports whether b should join the input as it is. A block that is
// short, or uses little of its buffer, is copied instead, so that many of them
// cannot keep much more memory alive than they hold bytes.
func shouldLink(b *msgblock.Block) bool {
	return b.Len() >= 256 && !chain.WasteLimit{Ratio: 4}.Exceeded(b.Len(), b.Capacity())
}

func (d *Decoder) push(b *msgblock.Block, owned bool) {
	if d.head == nil {
		d.head = b
	} else {
		d.tail.SetNext(b)
	}
	d.tail, d.ownsTail = b, owned
}

func (d *Decoder) pop() *msgblock.Block {
	b := d.head
	if d.head = b.Next(); d.head == nil {
		d.tail = nil
	} else {
		b.SetNext(nil)
	}
	return b
}

// appendCopy copies p to the end of the input.
func (d *Decoder) appendCopy(p []byte) {
	const smallest, largest = 64, 1024
	if !d.ownsTail || d.tail.Space() < len(p) {
		d.push(msgblock.New(max(len(p), min(max(d.buffered, smallest), largest))), true)
	}
	must(d.tail.Append(p))
}

// End implements frame.Decoder.End.
func (d *Decoder) End() { d.ended, d.needsInput = true, false }

// Buffered implements frame.Decoder.Buffered.
func (d *Decoder) Buffered() int { return d.buffered }

// Next implements frame.Decoder.Next.
func (d *Decoder) Next() (*msgblock.Block, error) {
	// The usual case is a length prefix, and a block that holds more than this frame.
	if src := d.head; src != nil && d.joined == nil && d.err == nil && d.format.kind == prefixed {
		prefix, data := &d.format.prefix, src.Bytes()
		if end := prefix.End(data); end > 0 && end < len(data) {
			frame, _ := src.Slice(prefix.Size(), end-prefix.Size()) // cannot fail: End has checked the bounds
			_ = src.AdvanceRead(end)
			d.buffered -= end
			return frame, nil
		}
	}
	return d.next()
}

func (d *Decoder) next() (*msgblock.Block, error) {
	for d.err == nil && !d.needsInput {
		src := d.joined
		if src == nil {
			src = d.head
		}
		var frame *msgblock.Block
		before, need := d.buffered, 0
		switch kind := d.format.kind; {
		case src == nil && !d.ended:
			return nil, nil
		case kind == custom:
			frame = d.cutCustom(src)
		case src == nil:
		case kind == delimited:
			frame = d.cutDelimited(src)
		default:
			frame, need = d.cutByLength(src)
		}

		switch {
		case frame != nil:
			return frame, nil
		case d.err != nil || d.buffered < before:
		case src == nil:
			d.err = io.EOF
		case d.ended && src.Len() == d.buffered:
			d.err = truncated(d.buffered, need)
		default:
			d.needsInput = !d.join(need)
		}
	}
	return nil, d.err
}

func truncated(got, need int) error {
	if need > 0 {
		return fmt.Errorf("%w: %d of its %d bytes arrived", ErrTruncated, got, need)
	}
	return fmt.Errorf("%w: %d bytes of it arrived", ErrTruncated, got)
}

// take consumes advance bytes of src, which is d.joined or d.head, and returns those
// from start to end as a block that the caller owns.
func (d *Decoder) take(src *msgblock.Block, start, end, advance int) *msgblock.Block {
	d.buffered -= advance
	left := src.Len() - advance
	exhausted := left <= d.overlap
	if exhausted && src == d.joined {
		d.joined = nil
		d.dropOverlap(left)
	} else if exhausted {
		d.pop()
	}

	if end == src.Len() {
		// Return src itself, not a slice of it. A buffer with only one view lets the
		// receiver prepend a header without a copy.
		must(src.AdvanceRead(start))
		return chain.HideRead(src)
	}
	frame, err := src.Slice(start, end-start)
	must(err)
	if exhausted {
		src.Release()
	} else {
		must(src.AdvanceRead(advance))
	}
	return frame
}

// dropOverlap ends the overlap between joined and head. The last n overlapping bytes
// stay unread in head, and the others are consumed there.
func (d *Decoder) dropOverlap(n int) {
	if d.overlap > 0 {
		must(d.head.AdvanceRead(d.overlap - n))
		if d.head.Len() == 0 {
			d.pop().Release()
		}
	}
	d.overlap = 0
}

// join copies input to d.joined until that has need bytes, or doubles its length if
// need is zero. It reports whether there was anything to add. If not, all the input
// is now in d.joined, so a decoder that waits for more keeps none of the fed blocks
// alive.
func (d *Decoder) join(need int) bool {
	if d.joined == nil {
		first := d.pop()
		d.extend(first.Bytes(), need)
		first.Release()
	}
	want := d.bytesToJoin(need)
	got := d.joinFromHead(want, need)
	// A split function scans from the start of the frame on every call, so calling it
	// for each small block would take quadratic time. Join several at once.
	for d.format.kind == custom && got < want && d.head != d.tail {
		got += d.joinFromHead(want-got, need)
	}
	return got > 0
}

// bytesToJoin returns how many bytes to add to joined before searching it again.
func (d *Decoder) bytesToJoin(need int) int {
	if need > 0 {
		return need - d.joined.Len()
	}
	return max(d.joined.Len(), 16)
}

// joinFromHead copies up to n more bytes of head to joined, and returns how many.
// They become part of the overlap.
func (d *Decoder) joinFromHead(n, need int) int {
	if d.head != nil && d.overlap == d.head.Len() {
		d.dropOverlap(0)
	}
	if d.head == nil {
		return 0
	}
	fresh := d.head.Bytes()[d.overlap:]
	fresh = fresh[:min(n, len(fresh))]
	d.extend(fresh, need)
	d.overlap += len(fresh)
	return len(fresh)
}

// extend appends p to joined, which grows to at most twice the bytes that have
// arrived, or 64. need is a length that the peer announced, so it can only make the
// allocation smaller: a false length must not make the decoder allocate.
func (d *Decoder) extend(p []byte, need int) {
	if d.joined == nil || d.joined.Space() < len(p) {
		length := d.joined.TotalLen() + len(p)
		size := max(2*length, 64)
		if need > 0 {
			size = min(size, need)
		}
		d.joined = flatten(d.joined, size)
	}
	must(d.joined.Append(p))
}

// Rest implements frame.Decoder.Rest.
func (d *Decoder) Rest() *msgblock.Block {
	d.lastFrame.Release()
	d.dropOverlap(0)
	rest := chain.HideRead(d.head)
	if d.joined != nil {
		d.joined.SetNext(rest)
		rest = chain.HideRead(d.joined)
	}
	*d = Decoder{format: d.format}
	return rest
}

// Release implements frame.Decoder.Release.
func (d *Decoder) Release() { d.Rest().Release() }

// Spare returns about how much memory the decoder keeps beyond its buffered bytes.
func (d *Decoder) Spare() int {
	if d.joined == nil {
		return 0
	}
	const largestPooled = 1 << 20
	size := d.joined.Capacity()
	if size <= largestPooled {
		size = 1 << bits.Len(uint(size-1)) // as the pools of package msgblock round it
	}
	return size - d.joined.Len()
}
