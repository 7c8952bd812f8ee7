package frame

import (
	"encoding/binary"

	"github.com/goace/goace/internal/buf/framing"
)

// A Header describes the bytes in front of each body, for [LengthField]. For example:
//
//	MySQL                 {LengthSize: 3, Order: binary.LittleEndian, Size: 4, Keep: true}
//	PostgreSQL            {LengthOffset: 1, LengthSize: 4, Adjust: -4, Keep: true}
//	PostgreSQL start-up   {LengthSize: 4, Adjust: -4}
//	Modbus TCP            {LengthOffset: 4, LengthSize: 2, Size: 7, Adjust: -1, Keep: true}
type Header struct {
	// The length field is an unsigned integer of LengthSize bytes, from 1 to 8, that
	// follows the header's first LengthOffset bytes.
	LengthOffset, LengthSize int
	// Order is the field's byte order. Nil means big-endian.
	Order binary.ByteOrder
	// Size is the length of the whole header, at most 1024. Zero means that the header
	// ends with the length field.
	Size int
	// Adjust is added to the field's value to give the length of the body. It is -n if
	// the field also counts n bytes of the header.
	Adjust int
	// Keep makes a message the header and the body. Otherwise it is the body alone.
	Keep bool
}

// LengthField is the format in which a body follows a header of fixed size that holds
// its length.
//
// With [Header.Keep], a decoded message starts with its header, and so must one that is to
// be encoded. The frame is then that message with the length field filled in, whatever the
// sender left there. Without Keep, decoding drops the header, and encoding adds one whose
// other bytes are zero.
//
// The maximum applies to the body, with or without Keep. Decoding fails with [ErrTooLarge]
// or [ErrTooShort] as soon as the length field has arrived. Encoding fails with
// [ErrUnencodable] if a message is shorter than its kept header, or its body than Adjust.
func LengthField(h Header) *Format { return (*Format)(framing.LengthField(framing.Header(h))) }
