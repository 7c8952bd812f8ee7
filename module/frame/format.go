package frame

import (
	"bufio"
	"encoding/binary"

	"github.com/goace/goace/internal/buf/framing"
	"github.com/goace/goace/msgblock"
)

// DefaultMax is the largest frame that a format accepts unless [Format.WithMax]
// says otherwise.
const DefaultMax = framing.DefaultMax

var (
	// ErrTooLarge means that a frame exceeds the format's maximum.
	ErrTooLarge = framing.ErrTooLarge
	// ErrTooShort means that a length field says less than the bytes of the header that
	// it counts; see [Header.Adjust].
	ErrTooShort = framing.ErrTooShort
	// ErrTruncated means that the input ended inside a frame.
	ErrTruncated = framing.ErrTruncated
	// ErrUnencodable means that a message would not be decoded as it was: it
	// contains the delimiter, does not have the fixed size, or is too short for its [Header].
	ErrUnencodable = framing.ErrUnencodable
)

// A Format is a way to mark where messages begin and end. It is immutable, so one
// can serve any number of connections. The functions that make one panic on an
// impossible argument.
type Format framing.Format

func (f *Format) inner() *framing.Format { return (*framing.Format)(f) }

// LengthPrefix is the format in which a frame follows its length, an unsigned
// integer of 1, 2, 4 or 8 bytes that does not count itself. A nil order means
// big-endian. For other lengths, see [LengthField].
func LengthPrefix(size int, order binary.ByteOrder) *Format {
	return (*Format)(framing.LengthPrefix(size, order))
}

// Varint is the format in which a frame follows its length as written by
// [binary.AppendUvarint], which is how Protocol Buffers delimits messages.
func Varint() *Format { return (*Format)(framing.Varint()) }

// Delimiter is the format in which delimiter ends each frame and is not part of it.
func Delimiter(delimiter string) *Format { return (*Format)(framing.Delimiter(delimiter)) }

// LF is the format of lines. It decodes lines that end in LF or CRLF, without the
// ending. It encodes with LF, unless the message's own last byte is a carriage
// return, which only CRLF preserves. A last line with no ending is [ErrTruncated].
func LF() *Format { return (*Format)(framing.LF()) }

// CRLF is like [LF], but always encodes with CRLF. For a protocol in which a bare
// LF ends nothing, use Delimiter("\r\n").
func CRLF() *Format { return (*Format)(framing.CRLF()) }

// Fixed is the format in which every frame has size bytes.
func Fixed(size int) *Format { return (*Format)(framing.Fixed(size)) }

// Split is the format whose frames are the tokens of split, as a [bufio.Scanner]
// would find them. Encoding leaves a message as it is. The maximum applies to
// the input that split needs for one token. If split keeps state, make a Format
// for each decoder.
//
// As with a Scanner, split sees an unfinished frame from its start each time that
// more of it arrives. Copying stays linear, but a function that searches takes
// quadratic time on input that arrives a few bytes at a time, so give it a small
// maximum.
func Split(split bufio.SplitFunc) *Format { return (*Format)(framing.Split(split)) }

// WithMax returns a format like f whose frames have at most n bytes, without
// their prefix, header or delimiter, whether decoded or encoded. Zero means [DefaultMax].
// A length prefix or field also limits frames to what it can express, and a fixed size is
// its own limit.
func (f *Format) WithMax(n int) *Format { return (*Format)(f.inner().WithMax(n)) }

// Encode returns the message b, which may be a chain, as one frame. The result
// may be a chain too. It consumes b even if it fails, with [ErrTooLarge] or
// [ErrUnencodable]. Any goroutine may call it. The message is not copied, unless
// it is a chain that must be searched for a delimiter.
func (f *Format) Encode(b *msgblock.Block) (*msgblock.Block, error) { return f.inner().Encode(b) }

// AppendEncoded is like [Format.Encode], but appends the frame to dst. For a short
// message that is cheaper. After an error it returns dst as it was.
func (f *Format) AppendEncoded(dst, message []byte) ([]byte, error) {
	return f.inner().AppendEncoded(dst, message)
}
