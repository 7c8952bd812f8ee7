package frame

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/goace/goace/msgblock"
)

// Encode returns the message b, which may be a chain, as one frame. The result
// may be a chain too. It consumes b even if it fails, with [ErrTooLarge] or
// [ErrUnencodable]. Any goroutine may call it. The message is not copied, unless
// it is a chain that must be searched for a delimiter.
func (f *Format) Encode(b *msgblock.Block) (*msgblock.Block, error) {
	n := b.TotalLen()
	switch {
	case f.kind == fixed && n != f.size:
		b.Release()
		return nil, fmt.Errorf("%w: %d bytes, and the fixed size is %d", ErrUnencodable, n, f.size)
	case n > f.max:
		b.Release()
		return nil, f.tooLarge(uint64(n))
	}

	var header [binary.MaxVarintLen64]byte
	switch {
	case f.kind == prefixed && f.littleEndian:
		binary.LittleEndian.PutUint64(header[:], uint64(n))
		return b.Prepend(header[:f.size]), nil
	case f.kind == prefixed:
		binary.BigEndian.PutUint64(header[:], uint64(n))
		return b.Prepend(header[8-f.size : 8]), nil
	case f.kind == varint:
		return b.Prepend(binary.AppendUvarint(header[:0], uint64(n))), nil
	case f.kind == delimited:
		return f.terminate(b, n)
	}
	return b, nil
}

var crlf = []byte("\r\n")

func (f *Format) terminate(b *msgblock.Block, n int) (*msgblock.Block, error) {
	if b == nil || b.Next() != nil {
		b = flatten(b, n+len(f.terminator)+1)
	}
	message, end := b.Bytes(), f.terminator
	if f.endsEarly(message) {
		b.Release()
		return nil, fmt.Errorf("%w: it would be cut short by the delimiter %q", ErrUnencodable, f.delimiter)
	}
	if f.lines && n > 0 && message[n-1] == '\r' {
		end = crlf
	}
	if b.Refs() > 1 || b.Append(end) != nil {
		b.SetNext(msgblock.Copy(end))
	}
	return b, nil
}

// endsEarly reports whether the delimiter occurs in message, or begins there and
// is completed by the one that follows.
func (f *Format) endsEarly(message []byte) bool {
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
