package websocket

import (
	"bytes"
	"compress/flate"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"
)

// This file compresses and inflates messages (RFC 7692, section 7.2).

const (
	minWindowBits, maxWindowBits = 8, 15

	// flushMarker ends a flush. The sender removes it, and the receiver puts it back.
	flushMarker = "\x00\x00\xff\xff"
	// inflateTail also has an empty final block, so that the inflater reaches an end.
	inflateTail = flushMarker + "\x01" + flushMarker

	// maxFinalBlocks bounds the blocks of one message that are marked final. Inflating
	// starts again after each, at the cost of copying the window.
	maxFinalBlocks = 64
)

// A deflater holds one compressed message.
type deflater struct {
	writer *flate.Writer
	output buffer
}

var deflaters = sync.Pool{New: func() any {
	d := new(deflater)
	d.writer, _ = flate.NewWriter(d, flate.BestSpeed) // the level is valid
	return d
}}

// deflate returns msg compressed, or nil if that is no shorter.
func deflate(msg []byte) *deflater {
	d := deflaters.Get().(*deflater)
	d.writer.Reset(d)
	_, _ = d.writer.Write(msg) // neither fails, as d.Write does not
	_ = d.writer.Flush()
	n := len(d.output.bytes()) - len(flushMarker)
	if n >= len(msg) {
		d.release()
		return nil
	}
	_ = d.output.block.Truncate(n)
	return d
}

func (d *deflater) Write(p []byte) (int, error) {
	d.output.add(p, math.MaxInt)
	return len(p), nil
}

func (d *deflater) release() {
	d.output.release()
	deflaters.Put(d)
}

// maxDeflated returns the longest that a message of n bytes may be while it is compressed.
// The fixed code takes nine bits for some bytes.
func maxDeflated(n int) int { return n + n/8 + 64 }

type inflater struct {
	reader io.ReadCloser
	input  bytes.Reader
}

var inflaters = sync.Pool{New: func() any {
	i := new(inflater)
	i.reader = flate.NewReader(&i.input)
	return i
}}

// inflate replaces the compressed message in b by the original, of at most limit bytes.
func inflate(b *buffer, limit int) error {
	if len(b.bytes()) == 0 {
		return nil
	}
	b.add([]byte(inflateTail), 0)
	compressed := *b
	*b = buffer{}
	defer compressed.release()

	i := inflaters.Get().(*inflater)
	defer inflaters.Put(i)
	defer i.input.Reset(nil)
	i.input.Reset(compressed.bytes())
	for range maxFinalBlocks + 1 {
		if err := i.readStream(b, limit); err != nil {
			return err
		}
		if left := i.input.Len(); left == 0 || left == len(inflateTail) {
			return nil
		}
	}
	return fmt.Errorf("%w: more than %d final blocks", ErrInvalidData, maxFinalBlocks)
}

// readStream appends to b up to the end of the next final block.
func (i *inflater) readStream(b *buffer, limit int) error {
	_ = i.reader.(flate.Resetter).Reset(&i.input, b.bytes()) // never fails
	for {
		var n int
		var err error
		if len(b.bytes()) < limit {
			b.grow(1, limit)
			n, err = i.reader.Read(b.block.Writable())
			_ = b.block.AdvanceWrite(n)
		} else if n, err = i.reader.Read(make([]byte, 1)); n > 0 {
			return fmt.Errorf("%w: it inflates to more than %d bytes", ErrTooLarge, limit)
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("%w: %s", ErrInvalidData, err.Error()) // not wrapped, as it may look like a connection's end
		}
	}
}
