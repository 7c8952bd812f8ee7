package framing

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/goace/goace/msgblock"
)

// largestHeader is the room that largestLimit leaves for a header.
const largestHeader = 1024

// A Header is a frame.Header.
type Header struct {
	LengthOffset, LengthSize int
	Order                    binary.ByteOrder
	Size                     int
	Adjust                   int
	Keep                     bool
}

// A header is a Header that has been checked.
type header struct {
	field        Prefix
	offset, size int
	keep         bool
	// The body's length is the field's value plus uncounted, minus counted. At most one
	// of the two is not zero.
	uncounted, counted uint64
}

// LengthField implements frame.LengthField.
func LengthField(spec Header) *Format {
	if spec.LengthSize < 1 || spec.LengthSize > 8 {
		panic(fmt.Sprintf("frame: length field of %d bytes; want 1 to 8", spec.LengthSize))
	}
	h := &header{field: newPrefix(spec.LengthSize, spec.Order), offset: spec.LengthOffset, size: spec.Size, keep: spec.Keep}
	if h.size == 0 {
		h.size = h.fieldEnd()
	}
	if h.size < 1 || h.size > largestHeader {
		panic(fmt.Sprintf("frame: header of %d bytes; want 1 to %d", h.size, largestHeader))
	}
	if h.offset < 0 || h.offset > h.size-spec.LengthSize {
		panic(fmt.Sprintf("frame: length field of %d bytes at offset %d lies outside a header of %d", spec.LengthSize, h.offset, h.size))
	}
	if spec.Adjust >= 0 {
		h.uncounted = uint64(spec.Adjust)
	} else if h.counted = -uint64(spec.Adjust); h.counted > h.field.largestValue() {
		panic(fmt.Sprintf("frame: adjustment of %d makes every length in %d bytes negative", spec.Adjust, spec.LengthSize))
	}
	return (&Format{kind: headed, header: h}).WithMax(DefaultMax)
}

func (h *header) fieldEnd() int { return h.offset + h.field.Size() }

// kept returns how many bytes of a message are header.
func (h *header) kept() int {
	if h.keep {
		return h.size
	}
	return 0
}

// largestBody returns the length of the longest body that the field can express.
func (h *header) largestBody() uint64 {
	n, carry := bits.Add64(h.field.largestValue()-h.counted, h.uncounted, 0)
	if carry != 0 {
		return math.MaxUint64
	}
	return n
}

// scanHeader is scanPrefix for a length field. It judges the length without waiting for
// the rest of the header.
func (f *Format) scanHeader(data []byte) (start, end int, err error) {
	h := f.header
	if len(data) < h.fieldEnd() {
		return 0, 0, nil
	}
	var field [PrefixRoom]byte
	copy(field[:], data[h.offset:])
	value := h.field.Length(&field)
	if value < h.counted {
		return 0, 0, fmt.Errorf("%w: the length field says %d, and the least is %d", ErrTooShort, value, h.counted)
	}
	body, carry := bits.Add64(value-h.counted, h.uncounted, 0)
	switch {
	case carry != 0:
		return 0, 0, fmt.Errorf("%w: the adjusted length does not fit in 64 bits", ErrTooLarge)
	case body > uint64(f.max):
		return 0, 0, f.tooLarge(body)
	}
	return h.size - h.kept(), h.size + int(body), nil
}

// checkBody is checkLength for a length field.
func (f *Format) checkBody(messageLength int) error {
	h := f.header
	switch body := messageLength - h.kept(); {
	case body < 0:
		return fmt.Errorf("%w: %d bytes, and its header alone has %d", ErrUnencodable, messageLength, h.size)
	case body > f.max:
		return f.tooLarge(uint64(body))
	case uint64(body) < h.uncounted:
		return fmt.Errorf("%w: a body of %d bytes, and the least is %d", ErrUnencodable, body, h.uncounted)
	}
	return nil
}

// putLength fills in the length field of dst, a header.
func (h *header) putLength(dst []byte, messageLength int) {
	var field [PrefixRoom]byte
	h.field.putValue(&field, uint64(messageLength-h.kept())+h.counted-h.uncounted)
	copy(dst[h.offset:h.fieldEnd()], field[:])
}

// appendFrame moves the message before it writes the header, because the message may lie
// in the spare capacity of dst.
func (h *header) appendFrame(dst, message []byte) []byte {
	start, added := len(dst), h.size-h.kept()
	dst = slices.Grow(dst, added+len(message))[:start+added+len(message)]
	copy(dst[start+added:], message)
	clear(dst[start : start+added])
	h.putLength(dst[start:], len(message))
	return dst
}

// encode consumes b, a message of n bytes. A kept header is taken off and prepended again,
// so that memory which others can see is not written to.
func (h *header) encode(b *msgblock.Block, n int) *msgblock.Block {
	var room [32]byte
	head := slices.Grow(room[:0], h.size)[:h.size]
	for part, missing := b, head[:h.kept()]; len(missing) > 0; part = part.Next() {
		copied := copy(missing, part.Bytes())
		must(part.AdvanceRead(copied))
		missing = missing[copied:]
	}
	h.putLength(head, n)
	return b.Prepend(head)
}
