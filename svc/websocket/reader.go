package websocket

import (
	"fmt"
	"sync"
	"unicode/utf8"
)

// A reader turns a peer's bytes into messages and control frames. It copies only what is
// fragmented, compressed, or cut by the end of a read.
type reader struct {
	partial    *partial // nil between messages
	limit      int32    // of a message
	masked     bool     // every frame must be
	compressed bool     // a message may be
}

// partial is what a reader keeps of a frame or a message that is not yet whole.
type partial struct {
	header     [maxHeader]byte
	headerSize int

	// The frame whose payload is arriving.
	inFrame bool
	frame   header // its length and key are for the bytes still to come

	control     [maxControl]byte
	controlSize int

	first   byte // of the message's first frame; zero if no message has begun
	message buffer
	checked int // how much of a text has been found valid
}

var partials = sync.Pool{New: func() any { return new(partial) }}

// An event is a whole message or control frame. Its payload is valid until the reader's
// finish. The zero value is no event.
type event struct {
	opcode  opcode
	payload []byte
}

// next takes at most one frame from the start of data, which is not empty, and unmasks it in
// place. It returns how many bytes it has used, at least one. After an error it must not be
// called again.
func (r *reader) next(data []byte) (used int, e event, err error) {
	if r.partial == nil && len(data) >= 2 {
		h, err := r.readHeader(data)
		if err != nil {
			return 0, event{}, err
		}
		if h.size > 0 && h.first&(finBit|compressedBit) == finBit && h.length <= uint64(len(data)-int(h.size)) {
			used = int(h.size) + int(h.length)
			e = event{h.opcode(), data[h.size:used:used]}
			if mask(e.payload, h.key); e.opcode == opText && !utf8.Valid(e.payload) {
				return 0, event{}, errNotUTF8
			}
			return used, e, nil
		}
	}
	if r.partial == nil {
		r.partial = partials.Get().(*partial)
	}
	if !r.partial.inFrame {
		if used, err = r.collectHeader(data); err != nil || !r.partial.inFrame {
			return used, event{}, err
		}
	}
	n, e, err := r.collectPayload(data[used:])
	return used + n, e, err
}

// readHeader parses and judges as much of a header as p has, which is two bytes or more.
func (r *reader) readHeader(p []byte) (header, error) {
	if err := r.checkStart(p[0], p[1]); err != nil {
		return header{}, err
	}
	h, err := parseHeader(p)
	if err != nil || h.opcode().isControl() {
		return h, err
	}
	first, have, limit := h.first, 0, int(r.limit)
	if r.inMessage() {
		first, have = r.partial.first, len(r.partial.message.bytes())
	}
	if first&compressedBit != 0 {
		limit = maxDeflated(limit)
	}
	if h.length > uint64(limit-have) {
		return h, fmt.Errorf("%w: %d bytes or more, with a limit of %d", ErrTooLarge, h.length+uint64(have), r.limit)
	}
	return h, nil
}

func (r *reader) inMessage() bool { return r.partial != nil && r.partial.first != 0 }

// checkStart judges the first two bytes of a frame.
func (r *reader) checkStart(first, second byte) error {
	op := opcode(first & opcodeBits)
	starts := op == opText || op == opBinary
	switch {
	case first&reservedBits != 0, first&compressedBit != 0 && (!r.compressed || !starts):
		return protocolError("a reserved bit is set")
	case r.masked != (second&maskBit != 0):
		return protocolError("a client's frames must be masked, and a server's must not")
	case starts:
		if r.inMessage() {
			return protocolError("a message begins inside another")
		}
	case op == opContinuation:
		if !r.inMessage() {
			return protocolError("a continuation follows no message")
		}
	case op < opClose || op > opPong:
		return protocolError("unknown opcode %d", op)
	case first&finBit == 0 || second&lengthBits > maxControl:
		return protocolError("a control frame is fragmented, or longer than %d bytes", maxControl)
	}
	return nil
}

// collectHeader adds to a header, and begins the frame if that completes it.
func (r *reader) collectHeader(data []byte) (used int, err error) {
	p := r.partial
	had := p.headerSize
	if p.headerSize += copy(p.header[had:], data); p.headerSize < 2 {
		return len(data), nil
	}
	h, err := r.readHeader(p.header[:p.headerSize])
	if err != nil || h.size == 0 {
		return len(data), err
	}
	p.inFrame, p.frame, p.headerSize, p.controlSize = true, h, 0, 0
	if op := h.opcode(); op == opText || op == opBinary {
		p.first = h.first
	}
	return int(h.size) - had, nil
}

// collectPayload adds to the present frame, and returns the event if that completes one.
func (r *reader) collectPayload(data []byte) (used int, e event, err error) {
	p, h := r.partial, &r.partial.frame
	used = int(min(h.length, uint64(len(data))))
	var added []byte
	if h.opcode().isControl() {
		added = p.control[p.controlSize:][:used]
		p.controlSize += copy(added, data)
	} else if h.final() {
		added = p.message.add(data[:used], len(p.message.bytes())+int(h.length))
	} else {
		added = p.message.add(data[:used], maxDeflated(int(r.limit)))
	}
	h.key, h.length = mask(added, h.key), h.length-uint64(used)
	p.inFrame = h.length > 0

	switch {
	case h.opcode().isControl():
		if !p.inFrame {
			e = event{h.opcode(), p.control[:p.controlSize]}
		}
	case !p.inFrame && h.final():
		e, err = r.endMessage()
	case p.first&(opcodeBits|compressedBit) == byte(opText):
		p.checked, err = checkText(p.message.bytes(), p.checked)
	}
	return used, e, err
}

func (r *reader) endMessage() (event, error) {
	p := r.partial
	if p.first&compressedBit != 0 {
		if err := inflate(&p.message, int(r.limit)); err != nil {
			return event{}, err
		}
	}
	op, msg := opcode(p.first&opcodeBits), p.message.bytes()
	if op == opText && !utf8.Valid(msg[p.checked:]) {
		return event{}, errNotUTF8
	}
	p.first = 0
	return event{op, msg[:len(msg):len(msg)]}, nil
}

// kept returns the memory that the reader has for what is unfinished.
func (r *reader) kept() int {
	p := r.partial
	if p == nil {
		return 0
	}
	return len(p.header) + len(p.control) + p.message.block.TotalCapacity()
}

// finish must follow each event. It frees the reader's memory unless a message is unfinished.
func (r *reader) finish() {
	if r.partial != nil && r.partial.first == 0 {
		r.release()
	}
}

func (r *reader) release() {
	if p := r.partial; p != nil {
		r.partial = nil
		p.message.release()
		*p = partial{}
		partials.Put(p)
	}
}
