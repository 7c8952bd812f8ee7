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

// checkMessage returns an error unless msg may be sent as a message of type t.
func checkMessage(t Type, msg []byte) error {
	if t == Binary {
		return nil
	}
	return checkTextMessage(t, msg)
}

func checkTextMessage(t Type, msg []byte) error {
	if t != Text {
		return fmt.Errorf("%w: unknown type %d", ErrInvalidData, t)
	}
	if !utf8.Valid(msg) {
		return errNotUTF8
	}
	return nil
}

// frameFor returns a checked message as one frame. deflated is nil, or the message as
// compressed for a window at least as large as e's; the frame is valid until its release.
func (e encoding) frameFor(t Type, msg []byte, deflated *deflater) frame {
	if deflated != nil && e.compresses(len(msg)) {
		return frame{finBit | compressedBit | byte(t), e.masked, deflated.output.bytes()}
	}
	return frame{finBit | byte(t), e.masked, msg}
}

// compress returns msg compressed, for the caller to release, or nil if that gains nothing.
func (e encoding) compress(msg []byte) *deflater {
	if !e.compresses(len(msg)) {
		return nil
	}
	return deflate(msg)
}
