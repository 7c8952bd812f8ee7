package main

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestExpectChecksEveryByte(t *testing.T) {
	for reply, want := range map[string]error{"abcd": nil, "abcx": errWrongBytes, "abc": io.ErrUnexpectedEOF} {
		if err := expect(iotest.OneByteReader(strings.NewReader(reply)), []byte("abcd"), make([]byte, 4)); !errors.Is(err, want) {
			t.Errorf("%q gave %v, want %v", reply, err, want)
		}
	}
}
