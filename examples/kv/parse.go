package main

import (
	"bytes"
	"math"

	"github.com/goace/goace/module/frame"
)

const (
	// maxLine bounds an inline command, and so the search for its end.
	maxLine = 64 << 10
	// maxHeader bounds the line that gives a length.
	maxHeader = 32
	maxWords  = 64 << 10
)

// A protocolError is input after which the start of the next command is unknown.
type protocolError string

func (e protocolError) Error() string { return "ERR Protocol error: " + string(e) }

// An element is an inline command, the header of an array, or one of its strings.
// Input is cut into these, and not into commands, so that what has been parsed of
// a slowly arriving command is not parsed again.
type element struct {
	kind  byte   // '*', '$', or zero for an inline command
	text  []byte // of a string or an inline command
	count int    // of an array
	size  int    // the input that it takes; zero if it is incomplete
}

type parser struct{ maxValue int }

func (p parser) format() *frame.Format { return frame.Split(p.split).WithMax(p.maxValue + maxLine) }

// split is a bufio.SplitFunc. Malformed input becomes a frame too, which the session
// answers. A last element that is cut short is dropped.
func (p parser) split(data []byte, atEOF bool) (advance int, token []byte, _ error) {
	switch e, err := p.parse(data); {
	case err != nil:
		return len(data), data, nil
	case e.size > 0:
		return e.size, data[:e.size], nil
	case atEOF:
		return len(data), nil, nil
	}
	return 0, nil, nil
}

// parse returns the element that data begins with.
func (p parser) parse(data []byte) (element, error) {
	if len(data) == 0 {
		return element{}, nil
	}
	switch data[0] {
	case '*':
		count, size, ok := parseHeader(data)
		if !ok || count > maxWords {
			return element{}, protocolError("invalid multibulk length")
		}
		return element{kind: '*', count: int(max(count, 0)), size: size}, nil
	case '$':
		return p.parseString(data)
	}
	line, size, ok := cutLine(data, maxLine)
	if !ok {
		return element{}, protocolError("too big inline request")
	}
	return element{text: line, size: size}, nil
}

func (p parser) parseString(data []byte) (element, error) {
	length, start, ok := parseHeader(data)
	if !ok || length < 0 || length > int64(p.maxValue) {
		return element{}, protocolError("invalid bulk length")
	}
	switch end := start + int(length); {
	case start == 0 || len(data) < end+2:
		return element{}, nil
	case string(data[end:end+2]) != "\r\n":
		return element{}, protocolError("expected CRLF after a bulk string")
	default:
		return element{kind: '$', text: data[start:end], size: end + 2}, nil
	}
}

func parseHeader(data []byte) (n int64, size int, ok bool) {
	line, size, ok := cutLine(data, maxHeader)
	if size > 0 {
		n, ok = parseInteger(line[1:])
	}
	return n, size, ok
}

// cutLine returns the first line and the input that it takes, which is zero if its
// end is yet to come. It reports false if the line is longer than limit.
func cutLine(data []byte, limit int) (line []byte, size int, ok bool) {
	end := bytes.IndexByte(data[:min(len(data), limit)], '\n')
	if end < 0 {
		return nil, 0, len(data) < limit
	}
	if end > 0 && data[end-1] == '\r' {
		return data[:end-1], end + 1, true
	}
	return data[:end], end + 1, true
}

// parseInteger accepts only the shortest form, without a plus sign, as Redis does.
func parseInteger(text []byte) (int64, bool) {
	digits, negative := text, len(text) > 0 && text[0] == '-'
	if negative {
		digits = text[1:]
	}
	const maxDigits = 19 // these cannot overflow a uint64
	if len(digits) == 0 || len(digits) > maxDigits || digits[0] == '0' && len(text) > 1 {
		return 0, false
	}
	var n uint64
	for _, c := range digits {
		if c < '0' || c > '9' {
			return 0, false
		}
		n = 10*n + uint64(c-'0')
	}
	if negative {
		return -int64(n), n <= -math.MinInt64
	}
	return int64(n), n <= math.MaxInt64
}
