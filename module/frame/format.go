package frame

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// DefaultMax is the largest frame that a format accepts unless [Format.WithMax]
// says otherwise.
const DefaultMax = 16 << 20

// maxMax leaves room to double a frame's size without overflow.
const maxMax = math.MaxInt/2 - 1024

var (
	// ErrTooLarge means that a frame exceeds the format's maximum.
	ErrTooLarge = errors.New("frame: too large")
	// ErrTruncated means that the input ended inside a frame.
	ErrTruncated = errors.New("frame: input ended inside a frame")
	// ErrUnencodable means that a message would not be decoded as it was: it
	// contains the delimiter, or does not have the fixed size.
	ErrUnencodable = errors.New("frame: message does not fit the format")
)

type kind uint8

const (
	prefixed kind = iota
	varint
	delimited
	fixed
	custom
)

// A Format is a way to mark where messages begin and end. It is immutable, so one
// can serve any number of connections. The functions that make one panic on an
// impossible argument.
type Format struct {
	kind         kind
	littleEndian bool
	bigEndian32  bool // the commonest prefix, which has fast paths
	lines        bool // a carriage return before the delimiter is not part of the frame
	max          int
	size         int    // of the prefix, or of a fixed frame
	delimiter    []byte // what ends a frame in the input
	terminator   []byte // what Encode appends
	split        bufio.SplitFunc
}

// LengthPrefix is the format in which a frame follows its length, an unsigned
// integer of 1, 2, 4 or 8 bytes that does not count itself. A nil order means
// big-endian.
func LengthPrefix(size int, order binary.ByteOrder) *Format {
	if size != 1 && size != 2 && size != 4 && size != 8 {
		panic(fmt.Sprintf("frame: length prefix of %d bytes; want 1, 2, 4 or 8", size))
	}
	littleEndian := order != nil && order.Uint16([]byte{1, 0}) == 1
	f := Format{kind: prefixed, size: size, littleEndian: littleEndian, bigEndian32: size == 4 && !littleEndian}
	return f.WithMax(DefaultMax)
}

// Varint is the format in which a frame follows its length as written by
// [binary.AppendUvarint], which is how Protocol Buffers delimits messages.
func Varint() *Format { return &Format{kind: varint, max: DefaultMax} }

// Delimiter is the format in which delimiter ends each frame and is not part of it.
func Delimiter(delimiter string) *Format {
	if delimiter == "" {
		panic("frame: empty delimiter")
	}
	end := []byte(delimiter)
	return &Format{kind: delimited, max: DefaultMax, delimiter: end, terminator: end}
}

// LF is the format of lines. It decodes lines that end in LF or CRLF, without the
// ending. It encodes with LF, unless the message's own last byte is a carriage
// return, which only CRLF preserves. A last line with no ending is [ErrTruncated].
func LF() *Format {
	f := Delimiter("\n")
	f.lines = true
	return f
}

// CRLF is like [LF], but always encodes with CRLF. For a protocol in which a bare
// LF ends nothing, use Delimiter("\r\n").
func CRLF() *Format {
	f := LF()
	f.terminator = []byte("\r\n")
	return f
}

// Fixed is the format in which every frame has size bytes.
func Fixed(size int) *Format {
	if size <= 0 || size > maxMax {
		panic(fmt.Sprintf("frame: fixed size of %d bytes", size))
	}
	return &Format{kind: fixed, size: size, max: size}
}

// Split is the format whose frames are the tokens of split, as a [bufio.Scanner]
// would find them. Encoding leaves a message as it is. The maximum applies to
// the input that split needs for one token. If split keeps state, make a Format
// for each decoder.
//
// As with a Scanner, split sees an unfinished frame from its start each time that
// more of it arrives. Copying stays linear, but a function that searches takes
// quadratic time on a trickle, so give it a small maximum.
func Split(split bufio.SplitFunc) *Format {
	if split == nil {
		panic("frame: nil split function")
	}
	return &Format{kind: custom, max: DefaultMax, split: split}
}

// WithMax returns a format like f whose frames have at most n bytes, without
// their prefix or delimiter, whether decoded or encoded. Zero means [DefaultMax].
// A length prefix also limits frames to what it can express, and a fixed size is its own limit.
func (f *Format) WithMax(n int) *Format {
	if n < 0 {
		panic(fmt.Sprintf("frame: negative maximum %d", n))
	}
	if n == 0 {
		n = DefaultMax
	}
	g := *f
	switch f.kind {
	case fixed:
	case prefixed:
		g.max = int(min(uint64(n), maxMax, uint64(math.MaxUint64)>>(64-8*f.size)))
	default:
		g.max = min(n, maxMax)
	}
	return &g
}

func (f *Format) tooLarge(length uint64) error {
	return fmt.Errorf("%w: %d bytes, and the limit is %d", ErrTooLarge, length, f.max)
}

func (f *Format) endless() error {
	return fmt.Errorf("%w: no end within the limit of %d bytes", ErrTooLarge, f.max)
}
