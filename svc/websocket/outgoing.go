package websocket

import (
	"fmt"
	"unicode/utf8"
)

// An encoding is how a connection's frames are sent.
type encoding struct {
	masked bool
	// windowBits is zero without compression. Otherwise the peer can refer back 1<<windowBits bytes.
	windowBits uint8
}

// compresses reports whether a message of n bytes is worth compressing. compress/flate has no
// setting for a smaller window, but a message that fits the window cannot refer beyond it.
func (e encoding) compresses(n int) bool {
	const shortest = 64
	return e.windowBits != 0 && n >= shortest && (e.windowBits == maxWindowBits || n <= 1<<e.windowBits)
}

// An outgoing is a message that has been checked, and perhaps compressed, for sending.
type outgoing struct {
	opcode   opcode
	plain    []byte
	deflated *deflater // nil unless that has made it shorter
}

// newOutgoing prepares msg for e, and for any encoding with a smaller window.
func newOutgoing(t Type, msg []byte, e encoding) (outgoing, error) {
	switch {
	case t == Binary:
	case t != Text:
		return outgoing{}, fmt.Errorf("%w: unknown type %d", ErrInvalidData, t)
	case !utf8.Valid(msg):
		return outgoing{}, errNotUTF8
	}
	out := outgoing{opcode: opcode(t), plain: msg}
	if e.compresses(len(msg)) {
		out.deflated = deflate(msg)
	}
	return out, nil
}

// frame returns the message as one frame, which is valid until release.
func (o outgoing) frame(e encoding) frame {
	if o.deflated != nil && e.compresses(len(o.plain)) {
		return frame{finBit | compressedBit | byte(o.opcode), e.masked, o.deflated.output.bytes()}
	}
	return frame{finBit | byte(o.opcode), e.masked, o.plain}
}

func (o outgoing) release() {
	if o.deflated != nil {
		o.deflated.release()
	}
}
