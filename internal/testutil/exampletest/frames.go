package exampletest

import (
	"bytes"
	"encoding/binary"
	"io"
	"testing"

	"github.com/stretchr/testify/require"
)

// Frame returns payload behind its length, as 4 big-endian bytes.
func Frame(payload []byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(payload))), payload...) //nolint:gosec // a test's payload fits
}

// NoiseFrame returns a [Frame] of size bytes of [Noise].
func NoiseFrame(size int) []byte {
	payload := make([]byte, size)
	_, _ = new(cycle).Read(payload)
	return Frame(payload)
}

// ExpectBytes reads len(want) bytes and requires them to be want, which may be too
// long to print.
func ExpectBytes(t testing.TB, r io.Reader, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(r, got)
	require.NoError(t, err)
	require.True(t, bytes.Equal(want, got), "want %.40q, got %.40q, of %d bytes", want, got, len(want))
}

// ExpectEOF requires r to end in order, with no further byte.
func ExpectEOF(t testing.TB, r io.Reader) {
	t.Helper()
	rest, err := io.ReadAll(r)
	require.NoError(t, err)
	require.Zero(t, len(rest), "got %.40q", rest)
}

// Send writes all the parts to w at once.
func Send(t testing.TB, w io.Writer, parts ...[]byte) {
	t.Helper()
	_, err := w.Write(bytes.Join(parts, nil))
	require.NoError(t, err)
}

// CutEverywhere sends a short frame once for each offset at which it can be cut, and
// requires it whole from r. The first part goes behind another frame, whose arrival
// shows that the server has read that part by itself.
func CutEverywhere(t testing.TB, w io.Writer, r io.Reader) {
	t.Helper()
	before := Frame([]byte("before"))
	for _, frame := range [][]byte{Frame(nil), Frame([]byte("\x00\x00\x00\x01cut"))} {
		for cut := 1; cut < len(frame); cut++ {
			Send(t, w, before, frame[:cut])
			ExpectBytes(t, r, before)
			Send(t, w, frame[cut:])
			ExpectBytes(t, r, frame)
		}
	}
}
