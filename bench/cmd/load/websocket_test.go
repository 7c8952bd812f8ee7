package main

import (
	"bytes"
	"slices"
	"strings"
	"testing"
)

func TestTextFramesAreThoseOfRFC6455(t *testing.T) {
	long := strings.Repeat("a", 256)
	for _, test := range []struct {
		text string
		mask []byte
		want string
	}{
		{"Hello", nil, "\x81\x05Hello"},
		{"Hello", []byte{0x37, 0xfa, 0x21, 0x3d}, "\x81\x85\x37\xfa\x21\x3d\x7f\x9f\x4d\x51\x58"},
		{long, nil, "\x81\x7e\x01\x00" + long},
	} {
		if got := appendTextFrame(nil, []byte(test.text), test.mask); !bytes.Equal(got, []byte(test.want)) {
			t.Errorf("got %q, want %q", got, test.want)
		}
	}
}

func TestAnEntryNeedsTheRightResponseAndGreeting(t *testing.T) {
	good := "HTTP/1.1 101 Switching Protocols\r\nSec-WebSocket-Accept: " + handshakeAccept + "\r\n\r\n\x81\x06joined"
	for name, test := range map[string]struct{ received, want string }{
		"whole":          {good, "greeted"},
		"short":          {good[:len(good)-1], "waiting"},
		"refused":        {strings.Replace(good, "101", "400", 1), "wrong"},
		"other key":      {strings.Replace(good, "s3p", "s4p", 1), "wrong"},
		"other greeting": {strings.Replace(good, "joined", "parted", 1), "wrong"},
		"endless":        {strings.Repeat("a", maxResponse+1), "wrong"},
	} {
		e := entry{greeted: make(chan struct{})}
		got := "waiting"
		for piece := range slices.Chunk([]byte(test.received), 3) {
			if e.read(piece) != nil {
				got = "wrong"
				break
			}
		}
		if !e.pending() {
			got = "greeted"
		}
		if got != test.want {
			t.Errorf("%s: the entry is %s, want %s", name, got, test.want)
		}
	}
}
