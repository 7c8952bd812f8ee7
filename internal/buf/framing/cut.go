package framing

import (
	"io"

	"github.com/goace/goace/msgblock"
)

// Cut takes p as the input that follows what the decoder holds. It returns the
// next frame, and the rest of p to pass to the next call. The frame is valid until
// the decoder is used again or p changes, and is a slice of p unless it began in
// earlier input.
//
// A nil frame with no error means that more input is needed: the decoder has then
// copied what was left of p. The errors are those of [Decoder.Next]. After
// [Decoder.End], call Cut with no input until it gives one.
func (d *Decoder) Cut(p []byte) (frame, rest []byte, err error) {
	if d.lastFrame != nil {
		d.lastFrame.Release()
		d.lastFrame = nil
	}
	if d.ended {
		p = nil
	}
	if d.buffered > 0 {
		if frame, p = d.cutBuffered(p); frame != nil {
			return frame, p, nil
		}
	}
	for d.err == nil && len(p) > 0 {
		frame, advance, need := d.find(p, false)
		if p = p[advance:]; frame != nil {
			return frame, p, nil
		}
		if advance == 0 && d.err == nil {
			d.extend(p, need)
			d.buffered, d.needsInput, p = len(p), true, nil
		}
	}
	if d.err == nil && d.ended {
		if d.format.kind == custom {
			if frame, _, _ = d.find(nil, true); frame != nil {
				return frame, nil, nil
			}
		}
		if d.err == nil {
			d.err = io.EOF
		}
	}
	return nil, nil, d.err
}

// InPlace returns the format's length prefix if the decoder is between frames and
// has no buffered input. The caller may then use [Prefix.End] to take whole frames
// off new input itself, and pass only the remainder to the decoder. Otherwise, or if
// the format has no such prefix, InPlace returns nil.
func (d *Decoder) InPlace() *Prefix {
	if d.buffered > 0 || d.err != nil || d.ended {
		return nil
	}
	return d.format.Prefix()
}

// cutBuffered completes the frame that begins in the buffered input, by appending as
// little of p to it as it can. It returns the part of p that is still unread.
func (d *Decoder) cutBuffered(p []byte) (frame, rest []byte) {
	d.joinAll()
	copied := 0 // how many bytes of p have been appended to d.joined
	for d.err == nil && d.buffered > 0 {
		var advance, need int
		// A split function must not be shown the same input twice.
		if !d.needsInput || d.format.kind != custom {
			frame, advance, need = d.find(d.joined.Bytes(), d.ended)
		}
		if d.buffered -= advance; advance > 0 && d.buffered <= copied {
			// All that is left is in p too, where it can be read without a copy.
			copied -= d.buffered
			d.lastFrame, d.joined, d.buffered = d.joined, nil, 0
		} else {
			must(d.joined.AdvanceRead(advance))
		}
		switch {
		case frame != nil:
			return frame, p[copied:]
		case advance > 0 || d.err != nil:
		case d.ended:
			d.err = truncated(d.buffered, need)
		case copied == len(p):
			d.needsInput = true
			return nil, nil
		default:
			n := min(d.bytesToJoin(need), len(p)-copied)
			d.extend(p[copied:copied+n], need)
			d.buffered, d.needsInput, copied = d.buffered+n, false, copied+n
		}
	}
	return nil, p[copied:]
}

// joinAll moves the blocks that were fed into d.joined.
func (d *Decoder) joinAll() {
	switch {
	case d.head == nil:
	case d.joined == nil && d.head == d.tail && d.head.Refs() == 1:
		d.joined = d.pop()
	default:
		if d.joined == nil {
			d.joined = msgblock.New(d.buffered)
		}
		for d.joinFromHead(d.buffered, 0) > 0 {
		}
	}
}

// find looks for a frame at the start of data, and returns it with the number of
// bytes to consume. If there is no whole frame, need is the number of input bytes
// that it will take, or zero if that is unknown. last says that data is all the
// input that will come.
func (d *Decoder) find(data []byte, last bool) (frame []byte, advance, need int) {
	switch d.format.kind {
	case custom:
		frame, advance = d.callSplit(data, last)
		return frame[:len(frame):len(frame)], advance, 0
	case delimited:
		if end, advance := d.findDelimiter(data); advance > 0 {
			return data[:end:end], advance, 0
		}
		return nil, 0, 0
	}
	start, end, err := d.format.scanPrefix(data)
	if d.err = err; end == 0 || end > len(data) {
		return nil, 0, end
	}
	return data[start:end:end], end, 0
}
