package main

import (
	"bytes"
	"strconv"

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

// A parser cuts input into frames. A frame is an inline command, the header of an array
// with the strings that arrived with it, or a string that came later. So a frame is
// usually a whole command, yet a slowly arriving one is not parsed again and again.
type parser struct{ maxValue int }

func (p parser) format() *frame.Format { return frame.Split(p.split).WithMax(p.maxValue + maxLine) }

// split is a bufio.SplitFunc. Malformed input becomes a frame too, which the session
// answers. A last frame that is cut short is dropped.
func (p parser) split(data []byte, atEOF bool) (advance int, token []byte, _ error) {
	var size int
	var err error
	switch {
	case len(data) == 0:
	case data[0] == '*':
		size, err = p.measureArray(data)
	case data[0] == '$':
		_, size, err = p.parseString(data)
	default:
		_, size, err = parseInline(data)
	}
	switch {
	case err != nil:
		return len(data), data, nil
	case size > 0:
		return size, data[:size], nil
	case atEOF:
		return len(data), nil, nil
	}
	return 0, nil, nil
}

// measureArray returns the size of an array's header and of its strings, up to the
// first that is incomplete or malformed. That one then begins the next frame.
func (p parser) measureArray(data []byte) (size int, err error) {
	count, size, err := parseCount(data)
	for ; count > 0 && size < len(data) && data[size] == '$'; count-- {
		_, n, _ := p.parseString(data[size:])
		if n == 0 {
			break
		}
		size += n
	}
	return size, err
}

// The next three functions parse the element that data begins with. size is the input
// that it takes, which is zero if it is incomplete or malformed.

func parseCount(data []byte) (count, size int, _ error) {
	n, size, ok := parseHeader(data)
	if !ok || n > maxWords {
		return 0, 0, protocolError("invalid multibulk length")
	}
	return int(max(n, 0)), size, nil
}

func (p parser) parseString(data []byte) (text []byte, size int, _ error) {
	length, start, ok := parseHeader(data)
	if !ok || length < 0 || length > int64(p.maxValue) {
		return nil, 0, protocolError("invalid bulk length")
	}
	switch end := start + int(length); {
	case start == 0 || len(data) < end+2:
		return nil, 0, nil
	case string(data[end:end+2]) != "\r\n":
		return nil, 0, protocolError("expected CRLF after a bulk string")
	default:
		return data[start:end], end + 2, nil
	}
}

func parseInline(data []byte) (line []byte, size int, _ error) {
	line, size, ok := cutLine(data, maxLine)
	if !ok {
		return nil, 0, protocolError("too big inline request")
	}
	return line, size, nil
}

// parseHeader returns the number on a line that begins with '*' or '$'.
func parseHeader(data []byte) (n int64, size int, ok bool) {
	// Nearly every header is a few digits and CRLF, which one pass can read.
	end := 1
	for ; end < min(len(data), 10) && '0' <= data[end] && data[end] <= '9'; end++ {
		n = 10*n + int64(data[end]-'0')
	}
	if n > 0 && data[1] != '0' && len(data) >= end+2 && string(data[end:end+2]) == "\r\n" {
		return n, end + 2, true
	}
	line, size, ok := cutLine(data, maxHeader)
	if size == 0 {
		return 0, 0, ok
	}
	n, ok = parseInteger(line[1:])
	return n, size, ok
}

// cutLine returns the first line and the input that it takes, which is zero if its
// end is yet to come. It reports false if the line is longer than limit.
func cutLine(data []byte, limit int) (line []byte, size int, ok bool) {
	end := bytes.IndexByte(data[:min(len(data), limit)], '\n')
	if end < 0 {
		return nil, 0, len(data) < limit
	}
	return bytes.TrimSuffix(data[:end], []byte("\r")), end + 1, true
}

// parseInteger accepts only the shortest form, without a plus sign, as Redis does.
func parseInteger(text []byte) (int64, bool) {
	var shortest [len("-9223372036854775808")]byte
	if len(text) > len(shortest) {
		return 0, false
	}
	n, err := strconv.ParseInt(string(text), 10, 64)
	return n, err == nil && bytes.Equal(text, strconv.AppendInt(shortest[:0], n, 10))
}
