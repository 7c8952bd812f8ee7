package framing

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/goace/goace/msgblock"
)

// scanPrefix reads the length at the start of data. It returns the bounds of the
// frame, which may lie beyond data, or zeros if the length is incomplete.
func (f *Format) scanPrefix(data []byte) (start, end int, err error) {
	var length uint64
	switch start = f.prefix.Size(); {
	case f.kind == fixed:
		return 0, f.size, nil
	case f.kind == headed:
		return f.scanHeader(data)
	case f.kind == varint:
		if length, start = binary.Uvarint(data); start < 0 {
			return 0, 0, fmt.Errorf("%w: the length does not fit in 64 bits", ErrTooLarge)
		}
	case len(data) < start:
		return 0, 0, nil
	default:
		var field [PrefixRoom]byte
		copy(field[:], data)
		length = f.prefix.Length(&field)
	}
	if length > uint64(f.max) {
		return 0, 0, f.tooLarge(length)
	}
	return start, start + int(length), nil
}

// The cut methods look for a frame at the start of src. They return it, or nil if
// there is none yet. need is then the number of input bytes that the frame
// takes, or zero if that is unknown.

func (d *Decoder) cutByLength(src *msgblock.Block) (frame *msgblock.Block, need int) {
	data := src.Bytes()
	start, end, err := d.format.scanPrefix(data)
	if d.err = err; end == 0 || end > len(data) {
		return nil, end
	}
	return d.take(src, start, end, end), 0
}

func (d *Decoder) cutDelimited(src *msgblock.Block) *msgblock.Block {
	end, advance := d.findDelimiter(src.Bytes())
	if advance == 0 {
		return nil
	}
	return d.take(src, 0, end, advance)
}

// cutCustom may also consume input and return no frame. src is nil if the input
// has ended and none is left.
func (d *Decoder) cutCustom(src *msgblock.Block) *msgblock.Block {
	var data []byte
	if src != nil {
		data = src.Bytes()
	}
	token, advance := d.callSplit(data, d.ended && len(data) == d.buffered)
	// If the token is a subslice of data, its capacity reaches to the end of what the
	// split function saw, which gives its offset. It then needs no copy.
	start := min(len(data), d.format.max) - cap(token)
	if end := start + len(token); len(token) > 0 && start >= 0 && end <= advance && &data[start] == &token[0] {
		return d.take(src, start, end, advance)
	}
	var frame *msgblock.Block
	if token != nil {
		frame = msgblock.Copy(token)
	}
	if advance > 0 {
		d.take(src, 0, 0, advance).Release()
	}
	return frame
}

// findDelimiter returns the length of the frame at the start of data, without and
// with its delimiter. advance is zero if there is no whole frame yet, or an error.
func (d *Decoder) findDelimiter(data []byte) (end, advance int) {
	f := d.format
	longest := f.max + len(f.delimiter)
	if f.lines {
		longest++
	}
	data = data[:min(len(data), longest)]
	from := max(d.searched-len(f.delimiter)+1, 0)
	i := bytes.Index(data[from:], f.delimiter)
	if i < 0 {
		if d.searched = len(data); len(data) == longest {
			d.err = f.noEndError()
		}
		return 0, 0
	}
	end = from + i
	advance = end + len(f.delimiter)
	if f.lines && end > 0 && data[end-1] == '\r' {
		end--
	}
	if end > f.max {
		d.err = f.tooLarge(uint64(end))
		return 0, 0
	}
	d.searched = 0
	return end, advance
}

// maxEmptyTokens is how many tokens in a row may consume no input, as in bufio.
const maxEmptyTokens = 100

// callSplit calls the format's split function on data and checks its results. last
// says that data is all the input that will come.
func (d *Decoder) callSplit(data []byte, last bool) (token []byte, advance int) {
	f, n := d.format, min(len(data), d.format.max)
	overlong := n < len(data)
	advance, token, err := f.split(data[:n:n], last && !overlong)
	switch {
	case err != nil && errors.Is(err, bufio.ErrFinalToken):
		d.err, advance = io.EOF, min(max(advance, 0), n)
	case err != nil:
		d.err = fmt.Errorf("frame: split: %w", err)
		return nil, 0
	case advance < 0 || advance > n:
		d.err = fmt.Errorf("frame: split: advanced by %d of %d bytes", advance, n)
		return nil, 0
	case advance > 0:
		d.emptyTokens = 0
	case token != nil:
		if d.emptyTokens++; d.emptyTokens > maxEmptyTokens {
			d.err = fmt.Errorf("frame: split: %w", io.ErrNoProgress)
			return nil, 0
		}
	case overlong:
		d.err = f.noEndError()
	}
	return token, advance
}
