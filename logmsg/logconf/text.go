package logconf

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// decodeText converts UTF-16 and UTF-32 to UTF-8, drops a byte-order mark and
// turns every kind of line ending into LF.
func decodeText(data []byte) (string, error) {
	if width, order := detectWide(data); width > 0 {
		var err error
		if data, err = decodeWide(data, width, order); err != nil {
			return "", err
		}
	}
	text := strings.TrimLeft(string(data), "\ufeff")
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text), nil
}

// detectWide recognises UTF-16 and UTF-32 by the byte-order mark or else by the
// zero bytes of the first character, which in TOML is ASCII. The width is 0 for
// anything else.
func detectWide(data []byte) (width int, order binary.ByteOrder) {
	for _, width := range []int{4, 2} {
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			if len(data) < width {
				continue
			}
			if first := codeUnit(data, width, order); first == 0xfeff || 0 < first && first < utf8.RuneSelf {
				return width, order
			}
		}
	}
	return 0, nil
}

func codeUnit(data []byte, width int, order binary.ByteOrder) rune {
	if width == 2 {
		return rune(order.Uint16(data))
	}
	return rune(order.Uint32(data))
}

func decodeWide(data []byte, width int, order binary.ByteOrder) ([]byte, error) {
	var text []byte
	for len(data) > 0 {
		r, size := rune(-1), width
		if len(data) >= width {
			r = codeUnit(data, width, order)
		}
		if width == 2 && len(data) >= 4 {
			if pair := utf16.DecodeRune(r, codeUnit(data[2:], 2, order)); pair != utf8.RuneError {
				r, size = pair, 4
			}
		}
		if !utf8.ValidRune(r) {
			return nil, fmt.Errorf("line %d is not valid UTF-%d", bytes.Count(text, []byte("\n"))+1, 8*width)
		}
		text, data = utf8.AppendRune(text, r), data[size:]
	}
	return text, nil
}
