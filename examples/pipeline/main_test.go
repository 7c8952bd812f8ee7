package main

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

func noise(n int64) *io.LimitedReader {
	return &io.LimitedReader{R: rand.NewChaCha8([32]byte{}), N: n}
}

func TestOutputEqualsInput(t *testing.T) {
	binary, err := io.ReadAll(noise(3*chunkSize + 1))
	require.NoError(t, err)
	for name, input := range map[string][]byte{
		"empty":  nil,
		"text":   []byte("no final newline\r\n\x00é"),
		"binary": binary,
		"large":  bytes.Repeat(append(make([]byte, 5*chunkSize), binary...), 16),
	} {
		t.Run(name, func(t *testing.T) {
			for _, workers := range []int{1, 8} {
				var out bytes.Buffer
				require.NoError(t, run(iotest.DataErrReader(bytes.NewReader(input[:min(len(input), 2000)])), &out, workers))
				require.NoError(t, run(bytes.NewReader(input[out.Len():]), &out, workers))
				require.True(t, bytes.Equal(input, out.Bytes()))
			}
		})
	}
}

func TestClosedOutputStopsTheReading(t *testing.T) {
	r, w, err := os.Pipe()
	require.NoError(t, err)
	require.NoError(t, r.Close())
	in := noise(64 << 20)
	var failure *os.PathError
	require.ErrorAs(t, run(in, w, 4), &failure)
	require.Positive(t, in.N)

	require.NoError(t, w.Close())
	require.ErrorIs(t, run(strings.NewReader("short"), w, 4), os.ErrClosed)
}

// A flakyWriter refuses only its second write.
type flakyWriter struct{ writes int }

func (w *flakyWriter) Write(p []byte) (int, error) {
	if w.writes++; w.writes == 2 {
		return 0, io.ErrShortWrite
	}
	return len(p), nil
}

func TestNothingIsWrittenAfterAFailedWrite(t *testing.T) {
	var w flakyWriter
	require.ErrorIs(t, run(noise(20*chunkSize), &w, 8), io.ErrShortWrite)
	require.Equal(t, 2, w.writes)
}

func TestFailedReadIsReportedAfterWhatCameBefore(t *testing.T) {
	broken := errors.New("broken")
	var out strings.Builder
	require.ErrorIs(t, run(io.MultiReader(strings.NewReader("before"), iotest.ErrReader(broken)), &out, 2), broken)
	require.Equal(t, "before", out.String())
}

func TestBadWorkerCountIsRefused(t *testing.T) {
	require.ErrorContains(t, run(nil, nil, 0), "-workers is 0")
}
