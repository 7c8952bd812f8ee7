package websocket

import (
	"crypto/rand"
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/goace/goace/msgblock"
)

// This file holds the layout of a frame (RFC 6455, section 5.2).

type opcode uint8

const (
	opContinuation opcode = 0
	opText         opcode = 1
	opBinary       opcode = 2
	opClose        opcode = 8
	opPing         opcode = 9
	opPong         opcode = 10
)

func (op opcode) isControl() bool { return op >= opClose }

const (
	// In the first byte.
	finBit        = 0x80
	compressedBit = 0x40 // RSV1
	reservedBits  = 0x30 // RSV2 and RSV3
	opcodeBits    = 0x0f
	// In the second.
	maskBit    = 0x80
	lengthBits = 0x7f

	// These values of the length say that the real one follows, in 16 or 64 bits.
	length16, length64 = 126, 127

	maxHeader  = 14
	maxControl = 125
)

// A header is the start of a received frame.
type header struct {
	first  byte
	size   uint8 // of the header itself; zero if it is incomplete
	key    uint32
	length uint64
}

func (h header) opcode() opcode { return opcode(h.first & opcodeBits) }
func (h header) final() bool    { return h.first&finBit != 0 }

// parseHeader reads the header at the start of p, which has at least two bytes.
func parseHeader(p []byte) (h header, err error) {
	h.first, h.length = p[0], uint64(p[1]&lengthBits)
	size, least := 2, uint64(0)
	switch h.length {
	case length16:
		if size, least = 4, length16; len(p) < size {
			return header{}, nil
		}
		h.length = uint64(binary.BigEndian.Uint16(p[2:]))
	case length64:
		if size, least = 10, math.MaxUint16+1; len(p) < size {
			return header{}, nil
		}
		h.length = binary.BigEndian.Uint64(p[2:])
	}
	if h.length < least || h.length > math.MaxInt64 {
		return header{}, protocolError("the length %d is not in its shortest form, or has 64 bits", h.length)
	}
	if p[1]&maskBit != 0 {
		if size += 4; len(p) < size {
			return h, nil // the length can be judged already
		}
		h.key = binary.LittleEndian.Uint32(p[size-4:])
	}
	h.size = uint8(size)
	return h, nil
}

// mask masks or unmasks p in place, and returns the key for the bytes that follow.
func mask(p []byte, key uint32) uint32 {
	if key == 0 {
		return 0
	}
	order, wide := binary.LittleEndian, uint64(key)<<32|uint64(key)
	for ; len(p) >= 32; p = p[32:] {
		order.PutUint64(p, order.Uint64(p)^wide)
		order.PutUint64(p[8:], order.Uint64(p[8:])^wide)
		order.PutUint64(p[16:], order.Uint64(p[16:])^wide)
		order.PutUint64(p[24:], order.Uint64(p[24:])^wide)
	}
	for ; len(p) >= 8; p = p[8:] {
		order.PutUint64(p, order.Uint64(p)^wide)
	}
	for i := range p {
		p[i] ^= byte(key)
		key = bits.RotateLeft32(key, -8)
	}
	return key
}

// A frame is one that is to be sent.
type frame struct {
	first   byte
	masked  bool
	payload []byte
}

func (f frame) appendTo(dst []byte) []byte {
	var second byte
	if f.masked {
		second = maskBit
	}
	switch n := len(f.payload); {
	case n < length16:
		dst = append(dst, f.first, second|byte(n))
	case n <= math.MaxUint16:
		dst = append(dst, f.first, second|length16, byte(n>>8), byte(n))
	default:
		dst = binary.BigEndian.AppendUint64(append(dst, f.first, second|length64), uint64(n))
	}
	if !f.masked {
		return append(dst, f.payload...)
	}
	dst = append(dst, 0, 0, 0, 0)
	start := len(dst)
	_, _ = rand.Read(dst[start-4:]) // never fails
	dst = append(dst, f.payload...)
	mask(dst[start:], binary.LittleEndian.Uint32(dst[start-4:]))
	return dst
}

// block returns the frame's bytes in a block that the caller owns.
func (f frame) block() *msgblock.Block {
	b := msgblock.New(maxHeader + len(f.payload))
	_ = b.AdvanceWrite(len(f.appendTo(b.Writable()[:0]))) // there is room
	return b
}
