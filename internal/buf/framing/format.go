// Package framing implements the formats and the decoder of package frame, whose
// documentation gives their contracts. It is a separate package so that connections
// can use [Decoder.Cut] and [Prefix] without those becoming public API.
package framing

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// DefaultMax is frame.DefaultMax.
const DefaultMax = 16 << 20

// largestLimit is the highest maximum that a format can have. A frame of that size
// can be doubled without overflowing an int.
const largestLimit = math.MaxInt/2 - largestHeader

// The errors, which package frame exports and documents.
var (
	ErrTooLarge    = errors.New("frame: too large")
	ErrTooShort    = errors.New("frame: length is too short for its header")
	ErrTruncated   = errors.New("frame: input ended inside a frame")
	ErrUnencodable = errors.New("frame: message does not fit the format")
)

type kind uint8

const (
	prefixed  kind = iota // LengthPrefix
	varint                // Varint
	delimited             // Delimiter, LF and CRLF
	fixed                 // Fixed
	custom                // Split
	headed                // LengthField
)

// A Format is a frame.Format.
type Format struct {
	kind       kind
	prefix     Prefix // zero unless the kind is prefixed
	lines      bool   // a carriage return before the delimiter is not part of the frame
	max        int
	size       int    // of a fixed frame
	delimiter  []byte // what ends a frame in the input
	terminator []byte // what Encode appends
	split      bufio.SplitFunc
	header     *header // nil unless the kind is headed
}

// LengthPrefix implements frame.LengthPrefix.
func LengthPrefix(size int, order binary.ByteOrder) *Format {
	if size != 1 && size != 2 && size != 4 && size != 8 {
		panic(fmt.Sprintf("frame: length prefix of %d bytes; want 1, 2, 4 or 8", size))
	}
	f := Format{kind: prefixed, prefix: newPrefix(size, order)}
	return f.WithMax(DefaultMax)
}

// Varint implements frame.Varint.
func Varint() *Format { return &Format{kind: varint, max: DefaultMax} }

// Delimiter implements frame.Delimiter.
func Delimiter(delimiter string) *Format {
	if delimiter == "" {
		panic("frame: empty delimiter")
	}
	end := []byte(delimiter)
	return &Format{kind: delimited, max: DefaultMax, delimiter: end, terminator: end}
}

// LF implements frame.LF.
func LF() *Format {
	f := Delimiter("\n")
	f.lines = true
	return f
}

// CRLF implements frame.CRLF.
func CRLF() *Format {
	f := LF()
	f.terminator = []byte("\r\n")
	return f
}

// Fixed implements frame.Fixed.
func Fixed(size int) *Format {
	if size <= 0 || size > largestLimit {
		panic(fmt.Sprintf("frame: fixed size of %d bytes", size))
	}
	return &Format{kind: fixed, size: size, max: size}
}

// Split implements frame.Split.
func Split(split bufio.SplitFunc) *Format {
	if split == nil {
		panic("frame: nil split function")
	}
	return &Format{kind: custom, max: DefaultMax, split: split}
}

// WithMax implements frame.Format.WithMax.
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
		g.max = int(min(uint64(n), largestLimit, f.prefix.largestValue()))
		g.prefix.max = g.max
	case headed:
		g.max = int(min(uint64(n), largestLimit, f.header.largestBody()))
	default:
		g.max = min(n, largestLimit)
	}
	return &g
}

func (f *Format) tooLarge(length uint64) error {
	return fmt.Errorf("%w: %d bytes, and the limit is %d", ErrTooLarge, length, f.max)
}

func (f *Format) noEndError() error {
	return fmt.Errorf("%w: no end within the limit of %d bytes", ErrTooLarge, f.max)
}
