// Package escape makes arbitrary bytes safe inside a JSON string or on one line
// of a terminal.
//
// Each function appends to dst until dst is end bytes long, never splits a
// character or an escape sequence, and reports whether all of s fitted.
package escape

import (
	"unicode"
	"unicode/utf8"
)

const hexDigits = "0123456789abcdef"

type dialect uint8

const (
	dialectJSON dialect = iota
	dialectQuoted
	dialectLine
)

// JSON appends s as the inside of a JSON string. Invalid UTF-8 becomes U+FFFD.
func JSON[S string | []byte](dst []byte, s S, end int) ([]byte, bool) {
	return appendEscaped(dst, s, end, dialectJSON)
}

// Quoted appends s as the inside of a Go string literal.
func Quoted[S string | []byte](dst []byte, s S, end int) ([]byte, bool) {
	return appendEscaped(dst, s, end, dialectQuoted)
}

// Line is like Quoted, but leaves quotes, backslashes and tabs alone.
func Line[S string | []byte](dst []byte, s S, end int) ([]byte, bool) {
	return appendEscaped(dst, s, end, dialectLine)
}

// plain holds 1 for the bytes that no dialect escapes.
var plain = func() (table [256]uint8) {
	for c := ' '; c <= '~'; c++ {
		table[c] = 1
	}
	table['"'], table['\\'] = 0, 0
	return table
}()

// plainPrefix counts the plain bytes that s starts with.
func plainPrefix[S string | []byte](s S) int {
	n := 0
	for ; len(s) >= 4 && plain[s[0]]&plain[s[1]]&plain[s[2]]&plain[s[3]] != 0; s = s[4:] {
		n += 4
	}
	for ; len(s) > 0 && plain[s[0]] != 0; s = s[1:] {
		n++
	}
	return n
}

func appendEscaped[S string | []byte](dst []byte, s S, end int, d dialect) ([]byte, bool) {
	for len(s) > 0 {
		n := plainPrefix(s[:max(min(len(s), end-len(dst)), 0)])
		dst, s = append(dst, s[:n]...), s[n:]
		if len(s) == 0 {
			break
		}
		r, size := utf8.DecodeRuneInString(string(s[:min(len(s), utf8.UTFMax)]))
		before := len(dst)
		if r == utf8.RuneError && size == 1 {
			dst = d.appendInvalid(dst, s[0])
		} else {
			dst = d.appendRune(dst, r)
		}
		if len(dst) > end {
			return dst[:before], false
		}
		s = s[size:]
	}
	return dst, true
}

func (d dialect) appendInvalid(dst []byte, c byte) []byte {
	if d == dialectJSON {
		return append(dst, `\ufffd`...)
	}
	return append(dst, '\\', 'x', hexDigits[c>>4], hexDigits[c&15])
}

func (d dialect) appendRune(dst []byte, r rune) []byte {
	switch {
	case d == dialectLine && (r == '"' || r == '\\' || r == '\t'):
		return append(dst, byte(r))
	case r == '"' || r == '\\':
		return append(dst, '\\', byte(r))
	case r == '\n':
		return append(dst, `\n`...)
	case r == '\r':
		return append(dst, `\r`...)
	case r == '\t':
		return append(dst, `\t`...)
	case !disruptsDisplay(r):
		return utf8.AppendRune(dst, r)
	case r < utf8.RuneSelf && d != dialectJSON:
		return append(dst, '\\', 'x', hexDigits[r>>4], hexDigits[r&15])
	}
	return append(dst, '\\', 'u', hexDigits[r>>12], hexDigits[r>>8&15], hexDigits[r>>4&15], hexDigits[r&15])
}

// disruptsDisplay reports whether r is a control character, a line or paragraph
// separator, or a bidirectional override or isolate.
func disruptsDisplay(r rune) bool {
	return unicode.IsControl(r) || 0x2028 <= r && r <= 0x202e || 0x2066 <= r && r <= 0x2069
}
