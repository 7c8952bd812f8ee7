package main

import (
	"bytes"
	"encoding/hex"
	"strings"
)

const blanks = " \t\r\v\f"

const errQuotes = protocolError("unbalanced quotes in request")

// splitInline calls add with each word of an inline command. A word may be part of line.
func splitInline(line []byte, add func(word []byte)) (err error) {
	for {
		if line = bytes.TrimLeft(line, blanks); len(line) == 0 {
			return nil
		}
		end := bytes.IndexAny(line, blanks+`"'`)
		if end < 0 {
			end = len(line)
		}
		word := line[:end:end]
		if line = line[end:]; len(line) > 0 && !isBlank(line[0]) {
			if word, line, err = appendQuoted(word, line[0], line[1:]); err != nil {
				return err
			}
		}
		add(word)
	}
}

func isBlank(c byte) bool { return strings.IndexByte(blanks, c) >= 0 }

// appendQuoted adds text to word as far as the closing quote, which must end the word.
func appendQuoted(word []byte, quote byte, text []byte) (whole, rest []byte, err error) {
	for len(text) > 0 && text[0] != quote {
		c, size := text[0], 1
		if c == '\\' && len(text) > 1 && (quote == '"' || text[1] == quote) {
			c, size = unescape(text)
		}
		word, text = append(word, c), text[size:]
	}
	if len(text) == 0 || len(text) > 1 && !isBlank(text[1]) {
		return nil, nil, errQuotes
	}
	return word, text[1:], nil
}

// unescape decodes the backslash sequence that text begins with.
func unescape(text []byte) (c byte, size int) {
	if text[1] == 'x' && len(text) >= 4 {
		var decoded [1]byte
		if _, err := hex.Decode(decoded[:], text[2:4]); err == nil {
			return decoded[0], 4
		}
	}
	if i := strings.IndexByte("nrtba", text[1]); i >= 0 {
		return "\n\r\t\b\a"[i], 2
	}
	return text[1], 2
}
