package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
)

// The bounds of one reply. The longest that is expected is a chat message, and the one with
// the most values is that to HELLO, which lists the server's modules.
const (
	maxReplyBytes  = maxMessage + 4<<10
	maxReplyValues = 1024
)

var errBadReply = errors.New("invalid reply")

// appendCommand appends a command in Redis's protocol, RESP.
func appendCommand(b []byte, args ...string) []byte {
	b = fmt.Appendf(b, "*%d\r\n", len(args))
	for _, arg := range args {
		b = fmt.Appendf(b, "$%d\r\n%s\r\n", len(arg), arg)
	}
	return b
}

// A reply is a reply or a push of RESP3, without its nesting.
type reply struct {
	kind   byte     // the first byte, such as ':' for an integer and '>' for a push
	values [][]byte // the strings and numbers, in order
}

// isPush reports whether r is a push with this name and n values, the name included.
func (r reply) isPush(name string, n int) bool {
	return r.kind == '>' && len(r.values) == n && string(r.values[0]) == name
}

// A replyReader reads replies. Each is valid until the next is read.
type replyReader struct {
	in     *bufio.Reader
	data   []byte
	values [][]byte
}

// next returns the next reply. An error from Redis is returned as an error.
func (r *replyReader) next() (reply, error) {
	clear(r.values)
	r.data, r.values = r.data[:0], r.values[:0]
	var kind byte
	for read, total := 0, 1; read < total; read++ {
		line, err := r.line()
		if err != nil {
			return reply{}, err
		}
		if read == 0 {
			kind = line[0]
		}
		n, err := r.value(line[0], line[1:])
		if err != nil {
			return reply{}, err
		}
		if total += n; total > maxReplyValues {
			return reply{}, fmt.Errorf("%w: more than %d values", errBadReply, maxReplyValues)
		}
	}
	return reply{kind, r.values}, nil
}

// line returns a line that is not empty, without its ending.
func (r *replyReader) line() ([]byte, error) {
	line, err := r.in.ReadSlice('\n')
	if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
		return nil, err
	}
	text, ended := bytes.CutSuffix(line, []byte("\r\n"))
	if !ended || len(text) == 0 {
		return nil, fmt.Errorf("%w: %.40q", errBadReply, line)
	}
	return text, nil
}

// value reads the value that begins with this line, and returns how many are nested in it.
func (r *replyReader) value(kind byte, rest []byte) (nested int, _ error) {
	switch kind {
	case '-':
		return 0, fmt.Errorf("refused: %.200q", rest)
	case '+', ':', '_':
		room, err := r.add(len(rest), 0)
		copy(room, rest)
		return 0, err
	}
	size, err := strconv.ParseUint(string(rest), 10, 29)
	switch n := int(size); {
	case err != nil:
	case kind == '*', kind == '>':
		return n, nil
	case kind == '%':
		return 2 * n, nil
	case kind == '$':
		return 0, r.bulk(n)
	}
	return 0, fmt.Errorf("%w: %q and then %.40q", errBadReply, kind, rest)
}

func (r *replyReader) bulk(n int) error {
	room, err := r.add(n, len("\r\n"))
	if err != nil {
		return err
	}
	if _, err := io.ReadFull(r.in, room); err != nil {
		return err
	}
	if string(room[n:]) != "\r\n" {
		return fmt.Errorf("%w: a string is longer than its length", errBadReply)
	}
	return nil
}

// add adds a value of n bytes, and returns the room for it and for extra bytes behind it.
func (r *replyReader) add(n, extra int) ([]byte, error) {
	start, end := len(r.data), len(r.data)+n+extra
	if end > maxReplyBytes {
		return nil, fmt.Errorf("%w: more than %d bytes", errBadReply, maxReplyBytes)
	}
	r.data = slices.Grow(r.data, n+extra)[:end]
	r.values = append(r.values, r.data[start:start+n])
	return r.data[start:], nil
}
