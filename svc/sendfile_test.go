package svc_test

import (
	"bytes"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/svc"
)

type readerAtFunc func(p []byte, offset int64) (int, error)

func (f readerAtFunc) ReadAt(p []byte, offset int64) (int, error) { return f(p, offset) }

func TestFilesKeepTheirPlaceAndAreNotFramed(t *testing.T) {
	each(t, func(r *rig) {
		path := filepath.Join(r.TempDir(), "flood")
		require.NoError(r, os.WriteFile(path, flood, 0o600))
		file, err := os.Open(path)
		require.NoError(r, err)
		h, done := new(probe), make(chan error, 1)
		c, p := r.connect(svc.ConnConfig{Framing: frame.LF()}, h)
		r.send(c, "before")
		require.NoError(r, c.SendFile(file, 7, 600_000, nil))
		require.NoError(r, c.SendFile(file, 0, 0, nil))
		require.NoError(r, c.SendFile(file, int64(len(flood)-3), 3, func(err error) { done <- errors.Join(err, file.Close()) }))
		r.send(c, "after")
		require.NoError(r, c.Close())
		p.ExpectLast("before\n" + string(flood[7:600_007]) + string(flood[len(flood)-3:]) + "after\n")
		assert.NoError(r, errors.Join(wait.For(r, done), h.cause()))
	})
}

func TestHugeFileIsReadOnlyAsThePeerTakesItAndCongests(t *testing.T) {
	each(t, func(r *rig) {
		var read atomic.Int64
		endless := readerAtFunc(func(p []byte, _ int64) (int, error) {
			read.Add(int64(len(p)))
			return len(p), nil
		})
		c, _ := r.connect(svc.ConnConfig{HighWater: 8 << 10}, new(probe))
		require.NoError(r, c.SendFile(endless, 0, 1<<40, nil))
		wait.Until(r, c.Congested)
		r.awaitRounds(c)
		assert.LessOrEqual(r, read.Load(), int64(2<<20))
		assert.Greater(r, c.Queued(), int64(1<<39))
	})
}

func TestSlowFileDoesNotHoldUpTheLoop(t *testing.T) {
	eachPlainWith(t, svc.Config{Loops: 1}, func(r *rig) {
		reading, proceed := make(chan struct{}), make(chan struct{})
		defer close(proceed)
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{}, h)
		require.NoError(r, c.SendFile(readerAtFunc(func(p []byte, _ int64) (int, error) {
			close(reading)
			<-proceed
			return len(p), nil
		}), 0, 10, nil))
		wait.For(r, reading)
		p.Send("served")
		h.Expect("served")
		c.Abort()
		assert.ErrorIs(r, h.cause(), svc.ErrUnsent)
	})
}

func TestFileThatFailsResetsThePeer(t *testing.T) {
	each(t, func(r *rig) {
		for _, trial := range []struct {
			file io.ReaderAt
			want error
		}{
			{strings.NewReader("short"), io.ErrUnexpectedEOF},
			{readerAtFunc(func([]byte, int64) (int, error) { return 0, syscall.EIO }), syscall.EIO},
			{readerAtFunc(func([]byte, int64) (int, error) { panic(errHandler) }), errHandler},
		} {
			h, done := new(probe), make(chan error, 1)
			c, p := r.connect(svc.ConnConfig{}, h)
			require.NoError(r, c.SendFile(trial.file, 0, 10, func(err error) { done <- err }))
			p.ExpectReset()
			require.ErrorIs(r, wait.For(r, done), trial.want)
			require.ErrorIs(r, h.cause(), trial.want)
		}
	})
}

func TestImpossibleArgumentsAreRefusedAndCloseNothing(t *testing.T) {
	eachPlain(t, func(r *rig) {
		c, p := r.connect(svc.ConnConfig{}, echoing())
		for _, span := range [][2]int64{{-1, 1}, {0, -1}, {math.MaxInt64, 1}, {0, math.MaxInt64}} {
			require.ErrorContains(r, c.SendFile(bytes.NewReader(flood), span[0], span[1], nil), "invalid range")
		}
		_, scheduleErr := c.Schedule(0, 0, nil)
		for _, err := range []error{scheduleErr, c.Post(nil), c.SendFile(nil, 0, 1, nil), c.StartTLS(nil)} {
			require.ErrorContains(r, err, "nil")
		}
		enginetest.RoundTrip(r, p, "unharmed")
	})
}
