package exampletest

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/neterr"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
)

// Noise returns the first n bytes of a sequence that is always the same.
func Noise(n int64) io.Reader { return io.LimitReader(new(cycle), n) }

// pattern has a prime length, so that losing or repeating a buffer cannot shift the
// data by a whole number of patterns and go unnoticed.
var pattern = sync.OnceValue(func() []byte {
	p := make([]byte, 250007)
	_, _ = rand.NewChaCha8([32]byte{}).Read(p)
	return p
})

// A cycle repeats the pattern. Generating every byte is slow under the race detector.
type cycle struct{ rest []byte }

func (c *cycle) Read(p []byte) (n int, _ error) {
	for n < len(p) {
		if len(c.rest) == 0 {
			c.rest = pattern()
		}
		copied := copy(p[n:], c.rest)
		n, c.rest = n+copied, c.rest[copied:]
	}
	return n, nil
}

// ReadNoise reads r to its end, and returns how much of [Noise] came. The error is
// r's, or says that something else came.
func ReadNoise(r io.Reader) (total int64, _ error) {
	noise, got, want := Noise(1<<62), make([]byte, 64<<10), make([]byte, 64<<10)
	for {
		n, err := r.Read(got)
		if _, _ = noise.Read(want[:n]); !bytes.Equal(got[:n], want[:n]) {
			return total, errors.New("the bytes differ from those sent")
		}
		if total += int64(n); errors.Is(err, io.EOF) {
			return total, nil
		} else if err != nil {
			return total, err
		}
	}
}

// Stall writes source to conn until the peer stops taking it. It returns the bytes
// written, and a reader of the rest. The test fails if nothing is left.
func Stall(t testing.TB, conn net.Conn, source io.Reader) (written int64, rest io.Reader) {
	t.Helper()
	for piece := make([]byte, 64<<10); ; {
		size, err := source.Read(piece)
		require.NoError(t, err, "the peer took everything")
		require.NoError(t, conn.SetWriteDeadline(time.Now().Add(100*time.Millisecond)))
		n, err := conn.Write(piece[:size])
		if written += int64(n); err != nil {
			require.ErrorIs(t, err, os.ErrDeadlineExceeded)
			require.NoError(t, conn.SetWriteDeadline(time.Now().Add(wait.Limit)))
			return written, io.MultiReader(bytes.NewReader(piece[n:size]), source)
		}
	}
}

// Finish writes source to conn and then end of file, on another goroutine. join
// waits for that, and requires it to have succeeded.
func Finish(t testing.TB, conn *net.TCPConn, source io.Reader) (join func()) {
	done := make(chan error, 1)
	go func() {
		_, err := io.Copy(conn, source)
		done <- errors.Join(err, conn.CloseWrite())
	}()
	return func() {
		t.Helper()
		require.NoError(t, wait.For(t, done))
	}
}

// Reset closes conn with a TCP reset.
func Reset(t testing.TB, conn *net.TCPConn) {
	t.Helper()
	require.NoError(t, errors.Join(conn.SetLinger(0), conn.Close()))
}

// AssertReset checks that err, with which a transfer on conn ended, stands for a TCP reset.
// Under Wine, package net often reads one as end of file, so the socket is asked again.
// conn may be nil if err is the dial's.
func AssertReset(t testing.TB, conn net.Conn, err error, msgAndArgs ...any) {
	t.Helper()
	if tcp, ok := conn.(*net.TCPConn); ok && (err == nil || errors.Is(err, io.EOF)) && neterr.HidesReset(tcp) {
		err = testenv.NetReset
	}
	assert.ErrorIs(t, AsOnLinux(err), syscall.ECONNRESET, msgAndArgs...)
}

// AwaitRefusal waits until the server has stopped listening.
func (s *Server) AwaitRefusal() {
	s.t.Helper()
	wait.Until(s.t, func() bool {
		conn, err := net.DialTCP("tcp", nil, s.Addr.TCPAddr())
		if err == nil {
			_ = conn.Close()
		}
		return errors.Is(err, testenv.NetRefused)
	})
}

// AssertIdle checks that the process does not spin: it must come to use next to no
// CPU time in a fifth of a second.
func (p *Process) AssertIdle() {
	p.t.Helper()
	for range 10 {
		before := p.CPUTime()
		if time.Sleep(200 * time.Millisecond); p.CPUTime()-before <= 20*time.Millisecond {
			return
		}
	}
	assert.Fail(p.t, "the process stays busy")
}
