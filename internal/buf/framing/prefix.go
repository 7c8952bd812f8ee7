package framing

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// PrefixRoom is how many bytes a Prefix reads or writes at once, whatever its size.
const PrefixRoom = 8

// A Prefix is a length field of fixed size in front of each frame. Its methods are
// small enough to be inlined, which matters when frames are tiny.
type Prefix struct {
	max          int
	size         uint8
	shift        uint8 // 64 - 8*size: the bits of a uint64 that lie outside the field
	littleEndian bool
}

func newPrefix(size int, order binary.ByteOrder) Prefix {
	littleEndian := order != nil && order.Uint16([]byte{1, 0}) == 1
	return Prefix{size: uint8(size), shift: uint8(64 - 8*size), littleEndian: littleEndian}
}

func (p *Prefix) largestValue() uint64 { return math.MaxUint64 >> p.shift }

// Prefix returns the format's length prefix, or nil if it has none. f may be nil.
func (f *Format) Prefix() *Prefix {
	if f == nil || f.kind != prefixed {
		return nil
	}
	return &f.prefix
}

// Size returns the length of the field.
func (p *Prefix) Size() int { return int(p.size) }

// Max returns the length of the largest frame.
func (p *Prefix) Max() int { return p.max }

// Put writes the prefix for a frame of n bytes to the start of field. It stores all
// PrefixRoom bytes at once, so those after the prefix are overwritten too.
func (p *Prefix) Put(field *[PrefixRoom]byte, n int) { p.putValue(field, uint64(n)) }

func (p *Prefix) putValue(field *[PrefixRoom]byte, word uint64) {
	if !p.littleEndian {
		word = bits.ReverseBytes64(word << (p.shift & 63))
	}
	binary.LittleEndian.PutUint64(field[:], word)
}

// Length returns the frame length that the prefix at the start of field gives.
func (p *Prefix) Length(field *[PrefixRoom]byte) uint64 {
	word := binary.LittleEndian.Uint64(field[:])
	if p.littleEndian {
		word <<= p.shift & 63
	} else {
		word = bits.ReverseBytes64(word)
	}
	return word >> (p.shift & 63)
}

// End returns the offset in data at which the first frame ends, counting its prefix.
// It returns zero if the frame is incomplete or too large, and also if data is
// shorter than PrefixRoom: a Decoder tells those cases apart.
func (p *Prefix) End(data []byte) int {
	if len(data) >= PrefixRoom {
		if n := p.Length((*[PrefixRoom]byte)(data)); n <= uint64(min(p.max, len(data)-int(p.size))) {
			return int(p.size) + int(n)
		}
	}
	return 0
}
