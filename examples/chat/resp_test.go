package main

import (
	"bufio"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func readerOf(input string) *replyReader {
	return &replyReader{in: bufio.NewReader(iotest.OneByteReader(strings.NewReader(input)))}
}

func TestRepliesAreFlattened(t *testing.T) {
	r := readerOf("%2\r\n+a\r\n:1\r\n$0\r\n\r\n*1\r\n$2\r\n\r\n\r\n" + ">2\r\n$1\r\nx\r\n:7\r\n")
	got, err := r.next()
	require.NoError(t, err)
	assert.Equal(t, reply{'%', [][]byte{[]byte("a"), []byte("1"), {}, []byte("\r\n")}}, got)
	got, err = r.next()
	require.NoError(t, err)
	assert.True(t, got.isPush("x", 2))
	_, err = r.next()
	assert.ErrorIs(t, err, io.EOF)
}

func TestBadRepliesAreRefused(t *testing.T) {
	for _, input := range []string{
		"\r\n", "+bare\n", "?1\r\n", "$-1\r\n", "$1\r\nabc\r\n", "$2000000\r\n", "*99999999999999999999\r\n", "%600\r\n",
		"+" + strings.Repeat("x", 1<<20),
		strings.Repeat("*1\r\n", maxReplyValues),
		"*2\r\n$600000\r\n" + strings.Repeat("x", 600000) + "\r\n$600000\r\n",
	} {
		_, err := readerOf(input).next()
		assert.ErrorIs(t, err, errBadReply, "%.20q", input)
	}
	_, err := readerOf("-NOAUTH who\r\n").next()
	assert.ErrorContains(t, err, "NOAUTH who")
}
