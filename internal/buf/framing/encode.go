package framing

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/goace/goace/msgblock"
)

// Encode implements frame.Format.Encode.
func (f *Format) Encode(b *msgblock.Block) (*msgblock.Block, error) {
	n := b.TotalLen()
	if err := f.checkLength(n); err != nil {
		b.Release()
		return nil, err
	}
	switch f.kind {
	case prefixed, varint:
		var header [binary.MaxVarintLen64]byte
		return b.Prepend(f.appendPrefix(header[:0], n)), nil
	case headed:
		return f.header.encode(b, n), nil
	case delimited:
		return f.appendTerminator(b, n)
	}
	return b, nil
}

// AppendEncoded implements frame.Format.AppendEncoded.
func (f *Format) AppendEncoded(dst, message []byte) ([]byte, error) {
	var end []byte
	err := f.checkLength(len(message))
	if err == nil && f.kind == delimited {
		end, err = f.terminatorFor(message)
	}
	if err != nil {
		return dst, err
	}
	if f.kind == headed {
		return f.header.appendFrame(dst, message), nil
	}
	dst = append(f.appendPrefix(dst, len(message)), message...)
	if end != nil {
		dst = append(dst, end...)
	}
	return dst, nil
}

func (f *Format) checkLength(n int) error {
	switch {
	case f.kind == fixed && n != f.size:
		return fmt.Errorf("%w: %d bytes, and the fixed size is %d", ErrUnencodable, n, f.size)
	case f.kind == headed:
		return f.checkBody(n)
	case n > f.max:
		return f.tooLarge(uint64(n))
	}
	return nil
}

func (f *Format) appendPrefix(dst []byte, n int) []byte {
	switch f.kind {
	case varint:
		return binary.AppendUvarint(dst, uint64(n))
	case prefixed:
		var field [PrefixRoom]byte
		f.prefix.Put(&field, n)
		return append(dst, field[:f.prefix.Size()]...)
	}
	return dst
}

var crlf = []byte("\r\n")

func (f *Format) appendTerminator(b *msgblock.Block, n int) (*msgblock.Block, error) {
	if b == nil || b.Next() != nil {
		b = flatten(b, n+len(f.terminator)+1)
	}
	end, err := f.terminatorFor(b.Bytes())
	if err != nil {
		b.Release()
		return nil, err
	}
	if b.Refs() > 1 || b.Append(end) != nil {
		b.SetNext(msgblock.Copy(end))
	}
	return b, nil
}

// terminatorFor returns the bytes to append to message. A line that ends in a
// carriage return gets CRLF, because the decoder would strip that byte before a bare
// LF.
func (f *Format) terminatorFor(message []byte) ([]byte, error) {
	switch {
	case f.containsDelimiter(message):
		return nil, fmt.Errorf("%w: it would be cut short by the delimiter %q", ErrUnencodable, f.delimiter)
	case f.lines && len(message) > 0 && message[len(message)-1] == '\r':
		return crlf, nil
	}
	return f.terminator, nil
}

// containsDelimiter reports whether a decoder would find the delimiter before the
// end of message. That is also so if message ends with a part of the delimiter,
// which the first bytes of the appended one would complete.
func (f *Format) containsDelimiter(message []byte) bool {
	d := f.delimiter
	for k := 1; k < len(d); k++ {
		if bytes.HasSuffix(message, d[:k]) && bytes.HasPrefix(d, d[k:]) {
			return true
		}
	}
	return bytes.Contains(message, d)
}

// flatten consumes a chain and returns its bytes in one block of the given size.
func flatten(chain *msgblock.Block, size int) *msgblock.Block {
	flat := msgblock.New(size)
	if chain != nil {
		flat.SetType(chain.Type())
		flat.SetPriority(chain.Priority())
		flat.SetDeadline(chain.Deadline())
		flat.SetExecutionTime(chain.ExecutionTime())
	}
	for part := range chain.All() {
		must(flat.Append(part.Bytes()))
	}
	chain.Release()
	return flat
}

// must is for operations on blocks whose bounds this package has just checked.
func must(err error) {
	if err != nil {
		panic(err)
	}
}
