package framing

import (
	"fmt"
	"io"

	"github.com/goace/goace/internal/buf/chain"
	"github.com/goace/goace/msgblock"
)

// A Decoder is a frame.Decoder. For input that is not in blocks, [Decoder.Cut] does
// the work of Feed and Next.
type Decoder struct {
	format *Format

	// The input is joined, if that is not nil, followed by the chain from head
	// to tail, none of whose blocks is empty. joined is a copy of a frame that
	// spans blocks. Its last borrowed bytes are still unread in head as well, so
	// that what proves to belong to later frames can be cut from the original.
	joined, head, tail *msgblock.Block
	borrowed           int
	held               int

	lent *msgblock.Block // holds the frame that Cut last returned, if that was a copy

	searched int // bytes of the first frame that hold no delimiter
	err      error
	stalls   uint8
	ownsTail bool // tail is a block that small input is gathered in
	starved  bool // nothing has arrived since Next last found no frame
	ended    bool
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
		d.held += n
		d.starved = d.starved && n == 0
		switch {
		case n == 0:
			part.Release()
		case d.head == nil || d.head == d.tail || worthKeeping(part):
			d.push(part, false)
		default:
			d.gather(part.Bytes())
			part.Release()
		}
	}
}

// worthKeeping reports whether b's bytes justify the memory that b keeps alive.
func worthKeeping(b *msgblock.Block) bool {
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

// gather copies p to the end of the input.
func (d *Decoder) gather(p []byte) {
	const smallest, largest = 64, 1024
	if !d.ownsTail || d.tail.Space() < len(p) {
		d.push(msgblock.New(max(len(p), min(max(d.held, smallest), largest))), true)
	}
	must(d.tail.Append(p))
}

// End implements frame.Decoder.End.
func (d *Decoder) End() { d.ended, d.starved = true, false }

// Buffered implements frame.Decoder.Buffered.
func (d *Decoder) Buffered() int { return d.held }

// Next implements frame.Decoder.Next.
func (d *Decoder) Next() (*msgblock.Block, error) {
	// The usual case is a length prefix, and a block that holds more than this frame.
	if src := d.head; src != nil && d.joined == nil && d.err == nil && d.format.kind == prefixed {
		prefix, data := &d.format.prefix, src.Bytes()
		if end := prefix.End(data); end > 0 && end < len(data) {
			frame, _ := src.Slice(prefix.Size(), end-prefix.Size()) // that is within src
			_ = src.AdvanceRead(end)
			d.held -= end
			return frame, nil
		}
	}
	return d.next()
}

func (d *Decoder) next() (*msgblock.Block, error) {
	for d.err == nil && !d.starved {
		src := d.joined
		if src == nil {
			src = d.head
		}
		var frame *msgblock.Block
		before, need := d.held, 0
		switch kind := d.format.kind; {
		case src == nil && !d.ended:
			return nil, nil
		case kind == custom:
			frame = d.cutCustom(src)
		case src == nil:
		case kind == delimited:
			frame = d.cutDelimited(src)
		default:
			frame, need = d.cutCounted(src)
		}

		switch {
		case frame != nil:
			return frame, nil
		case d.err != nil || d.held < before:
		case src == nil:
			d.err = io.EOF
		case d.ended && src.Len() == d.held:
			d.err = truncated(d.held, need)
		default:
			d.starved = !d.join(need)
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

// take consumes advance bytes of src, and returns those from start to end.
func (d *Decoder) take(src *msgblock.Block, start, end, advance int) *msgblock.Block {
	d.held -= advance
	left := src.Len() - advance
	spent := left <= d.borrowed
	if spent && src == d.joined {
		d.joined = nil
		d.giveBack(left)
	} else if spent {
		d.pop()
	}

	if end == src.Len() {
		// The block itself leaves its reader room to prepend a header in place.
		must(src.AdvanceRead(start))
		return src
	}
	frame, err := src.Slice(start, end-start)
	must(err)
	if spent {
		src.Release()
	} else {
		must(src.AdvanceRead(advance))
	}
	return frame
}

// giveBack consumes all but n of the bytes that were borrowed from head.
func (d *Decoder) giveBack(n int) {
	if d.borrowed > 0 {
		must(d.head.AdvanceRead(d.borrowed - n))
		if d.head.Len() == 0 {
			d.pop().Release()
		}
	}
	d.borrowed = 0
}

// join lengthens the contiguous input towards need bytes, or doubles it if need
// is zero. It reports whether there was anything to add. If not, the decoder is
// left holding a copy alone, and keeps none of its caller's blocks alive.
func (d *Decoder) join(need int) bool {
	if d.joined == nil {
		first := d.pop()
		d.extend(first.Bytes(), need)
		first.Release()
	}
	want := d.shortfall(need)
	got := d.borrow(want, need)
	// A split function starts again each time, so it is not shown block after block.
	for d.format.kind == custom && got < want && d.head != d.tail {
		got += d.borrow(want-got, need)
	}
	return got > 0
}

// shortfall returns how many bytes to add to joined before looking at it again.
func (d *Decoder) shortfall(need int) int {
	if need > 0 {
		return need - d.joined.Len()
	}
	return max(d.joined.Len(), 16)
}

// borrow adds up to n bytes of the next block to joined, and returns how many.
func (d *Decoder) borrow(n, need int) int {
	if d.head != nil && d.borrowed == d.head.Len() {
		d.giveBack(0)
	}
	if d.head == nil {
		return 0
	}
	fresh := d.head.Bytes()[d.borrowed:]
	fresh = fresh[:min(n, len(fresh))]
	d.extend(fresh, need)
	d.borrowed += len(fresh)
	return len(fresh)
}

// extend appends p to joined. Its size follows the bytes that have arrived: need
// comes from the peer, and so may only lower it.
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
	d.lent.Release()
	d.giveBack(0)
	rest := d.head
	if d.joined != nil {
		d.joined.SetNext(rest)
		rest = d.joined
	}
	*d = Decoder{format: d.format}
	return rest
}

// Release implements frame.Decoder.Release.
func (d *Decoder) Release() { d.Rest().Release() }
