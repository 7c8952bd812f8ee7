package websocket

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// This file writes and reads frames for the tests' peers, without the package's own code.

// A wire is one direction of a connection. It is true if its frames are masked.
type wire bool

const fromClient, fromServer wire = true, false

const wireKey = "\x37\xfa\x21\x3d"

func xorKey(payload, key string) string {
	p := []byte(payload)
	for i := range p {
		p[i] ^= key[i%4]
	}
	return string(p)
}

// rawHeader returns a header whose length is spelled as given.
func (w wire) rawHeader(first byte, length ...byte) string {
	h := append([]byte{first}, length...)
	if w == fromServer {
		return string(h)
	}
	h[1] |= 0x80
	return string(h) + wireKey
}

func (w wire) header(first byte, n int) string {
	switch {
	case n < 126:
		return w.rawHeader(first, byte(n))
	case n < 1<<16:
		return w.rawHeader(first, 126, byte(n>>8), byte(n))
	}
	return w.rawHeader(first, binary.BigEndian.AppendUint64([]byte{127}, uint64(n))...)
}

func (w wire) frame(first byte, payload string) string {
	if w == fromClient {
		payload = xorKey(payload, wireKey)
	}
	return w.header(first, len(payload)) + payload
}

func (w wire) close(code Code, reason string) string {
	return w.frame(0x88, string([]byte{byte(code >> 8), byte(code)})+reason)
}

// read describes the next frame, as in "text hello" or "close 1000". A compressed message is
// inflated, and its type is then "deflated text" or "deflated binary".
func (w wire) read(t testing.TB, r io.Reader) string {
	take := func(n int) []byte {
		p := make([]byte, n)
		_, err := io.ReadFull(r, p)
		require.NoError(t, err)
		return p
	}
	h := take(2)
	require.Equal(t, bool(w), h[1]&0x80 != 0, "the mask bit")
	n, key := int(h[1]&0x7f), "\x00\x00\x00\x00"
	switch n {
	case 126:
		n = int(binary.BigEndian.Uint16(take(2)))
		require.Greater(t, n, 125)
	case 127:
		n = int(binary.BigEndian.Uint64(take(8)))
		require.GreaterOrEqual(t, n, 1<<16)
	}
	if w == fromClient {
		key = string(take(4))
	}
	payload := xorKey(string(take(n)), key)
	kind, known := frameKinds[h[0]]
	require.True(t, known, "the first byte is %#x", h[0])
	switch {
	case h[0]&0x40 != 0:
		plain, err := io.ReadAll(flate.NewReader(strings.NewReader(payload + "\x00\x00\xff\xff\x01\x00\x00\xff\xff")))
		require.NoError(t, err)
		payload = string(plain)
	case kind == "close" && n > 0:
		payload = fmt.Sprint(binary.BigEndian.Uint16([]byte(payload)))
	}
	return kind + " " + payload
}

var frameKinds = map[byte]string{
	0x81: "text", 0x82: "binary", 0xc1: "deflated text", 0xc2: "deflated binary", 0x88: "close", 0x89: "ping", 0x8a: "pong",
}

func (w wire) readAll(t testing.TB, data string) (frames []string) {
	for r := strings.NewReader(data); r.Len() > 0; {
		frames = append(frames, w.read(t, r))
	}
	return frames
}

// deflated returns the payload of a compressed message, with a flush after each part.
func deflated(parts ...string) string {
	var b bytes.Buffer
	w, _ := flate.NewWriter(&b, flate.DefaultCompression)
	for _, part := range parts {
		_, _ = io.WriteString(w, part)
		_ = w.Flush()
	}
	return string(b.Bytes()[:b.Len()-4])
}

// noise returns n bytes that do not compress.
func noise(n int) string {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(p)
	return string(p)
}
