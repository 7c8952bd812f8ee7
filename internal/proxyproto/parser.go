package proxyproto

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	signatureV1 = "PROXY "
	signatureV2 = "\r\n\r\n\x00\r\nQUIT\n"

	// MaxSizeV1 is the length of the longest header of version 1.
	MaxSizeV1 = 107
	// prefixSizeV2 covers the signature, the command, the family and the length of the rest.
	prefixSizeV2 = 16
)

// A Parser takes the start of a stream in pieces of any size, and finds one header. It
// holds only bytes that have arrived, and never more than the header may have.
type Parser struct {
	// MaxSize bounds a header of version 2, in bytes.
	MaxSize int

	partial []byte
}

// Started reports whether the parser holds part of a header.
func (p *Parser) Started() bool { return len(p.partial) > 0 }

// Feed takes the next bytes of the stream, and returns how many belong to the header. That
// is all of them while the header is unfinished, and h is then nil. Input that is no
// header fails at the first byte that fits neither signature. Do not call Feed again after
// it has returned a header or an error.
func (p *Parser) Feed(data []byte) (h *Header, used int, err error) {
	held := len(p.partial)
	if held > 0 {
		room := max(p.MaxSize, MaxSizeV1) - held
		p.partial = append(p.partial, data[:min(len(data), room)]...)
		data = p.partial
	}
	h, size, err := p.parse(data)
	switch {
	case err != nil:
		return nil, 0, err
	case h != nil:
		return h, size - held, nil
	case held == 0:
		p.partial = bytes.Clone(data)
	}
	return nil, len(data) - held, nil
}

// parse returns the header at the start of data and its size, or nil if it is unfinished.
func (p *Parser) parse(data []byte) (h *Header, size int, err error) {
	switch {
	case mayStartWith(data, signatureV1):
		end := bytes.IndexByte(data[:min(len(data), MaxSizeV1)], '\n')
		if end >= 0 {
			h, err = parseV1(string(data[:end+1]))
		} else if len(data) >= MaxSizeV1 {
			err = fmt.Errorf("line is longer than %d bytes", MaxSizeV1)
		}
		return h, end + 1, err
	case !mayStartWith(data, signatureV2):
		return nil, 0, errors.New("input does not start with a signature")
	case len(data) < prefixSizeV2:
		return nil, 0, nil
	}
	size = prefixSizeV2 + int(binary.BigEndian.Uint16(data[prefixSizeV2-2:]))
	if size > p.MaxSize {
		err = fmt.Errorf("size of %d bytes is over the limit of %d", size, p.MaxSize)
	} else if len(data) >= size {
		h, err = parseV2(data[:size])
	}
	return h, size, err
}

// mayStartWith reports whether data agrees with signature as far as both go.
func mayStartWith(data []byte, signature string) bool {
	n := min(len(data), len(signature))
	return string(data[:n]) == signature[:n]
}
