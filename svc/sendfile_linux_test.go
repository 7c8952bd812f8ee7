package svc_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

var floodSize = int64(len(flood))

// copyingCongests tells the two ways to send a file apart, as only bytes that have
// been copied count against the watermarks.
var copyingCongests = svc.ConnConfig{HighWater: 32 << 10}

func (r *rig) file(content []byte) *os.File {
	r.Helper()
	file, err := os.Create(filepath.Join(r.TempDir(), "file"))
	require.NoError(r, err)
	r.Cleanup(func() { _ = file.Close() })
	_, err = file.Write(content)
	require.NoError(r, err)
	return file
}

// adoptNonblocking returns both ends of a Unix connection that sendfile can serve.
// Unlike with TCP, the peer can read all that the kernel took even after a reset.
func (r *rig) adoptNonblocking(cfg svc.ConnConfig, h *probe) (*svc.Conn, net.Conn) {
	r.Helper()
	service, err := svc.NewService(r.Engine, svc.ServiceConfig{Conn: cfg, NewHandler: func() svc.Handler { return h }})
	require.NoError(r, err)
	r.watch(h)
	fd, other := r.SocketPair()
	require.NoError(r, syscall.SetNonblock(fd, true))
	_, err = service.Adopt(fd, inetaddr.Addr{})
	require.NoError(r, err)
	return wait.For(r, h.opened), other
}

// beginFile sends a file of flood, and waits until the kernel has taken part of it.
func (r *rig) beginFile(c *svc.Conn) (file *os.File, done chan error) {
	r.Helper()
	file, done = r.file(flood), make(chan error, 2)
	require.NoError(r, c.SendFile(file, 0, floodSize, func(err error) { done <- err }))
	wait.Until(r, func() bool { return c.Queued() < floodSize })
	return file, done
}

func TestKernelSendsAFileAndItsProgressShows(t *testing.T) {
	eachPlain(t, func(r *rig) {
		c, p := r.connect(copyingCongests, echoing())
		_, done := r.beginFile(c)
		balanced := func() bool {
			stats := r.Engine.Stats()
			return stats.Queued == c.Queued() && stats.BytesOut+stats.Queued == floodSize
		}
		wait.Until(r, balanced)
		require.False(r, c.Congested(), "the file is being copied")
		require.Empty(r, done)

		p.Expect(string(flood[:floodSize/2]))
		wait.Until(r, func() bool { return c.Queued() <= floodSize/2 && balanced() })
		p.Expect(string(flood[floodSize/2:]))
		require.NoError(r, wait.For(r, done))
		assert.Zero(r, c.Queued())
		assert.True(r, balanced())
		enginetest.RoundTrip(r, p, "still open")
		assert.Empty(r, done)
	})
}

func TestFilesThatTheKernelSendsKeepTheirPlace(t *testing.T) {
	eachPlain(t, func(r *rig) {
		g, file := svc.NewGroup(svc.GroupConfig{}), r.file(flood)
		m, finished := r.member(g, lines), make(chan int, 4)
		want := ""
		for i, n := range []int{600_000, 64 << 10, 64<<10 - 1, 64<<10 + 1} {
			r.send(m.conn, "sent")
			r.publish(g, "published")
			require.NoError(r, m.conn.SendFile(file, int64(i), int64(n), func(err error) {
				assert.NoError(r, err)
				finished <- i
			}))
			want += "sent\npublished\n" + string(flood[i:i+n])
		}
		require.NoError(r, m.conn.Close())
		m.ExpectLast(want)
		require.NoError(r, m.handler.cause())
		for i := range cap(finished) {
			assert.Equal(r, i, wait.For(r, finished))
		}
		offset, err := file.Seek(0, io.SeekCurrent)
		require.NoError(r, err)
		assert.Equal(r, floodSize, offset, "the file's own offset moved")
	})
}

func TestEndInMidFileCountsExactlyWhatWasLost(t *testing.T) {
	eachPlain(t, func(r *rig) {
		for _, cause := range []error{svc.ErrAborted, svc.ErrStopped} {
			h := new(probe)
			c, other := r.adoptNonblocking(copyingCongests, h)
			_, done := r.beginFile(c)
			require.False(r, c.Congested(), "the file is being copied")
			r.send(c, "behind")
			got := make([]byte, 300_000) // so that the transfer is busy again
			_, err := io.ReadFull(other, got)
			require.NoError(r, err)
			if errors.Is(cause, svc.ErrAborted) {
				c.Abort()
			} else {
				require.NoError(r, r.Engine.Close())
			}
			err = h.cause()
			require.ErrorIs(r, err, cause)
			require.ErrorIs(r, err, svc.ErrUnsent)
			require.Len(r, done, 1)
			require.ErrorIs(r, <-done, cause)
			rest, err := io.ReadAll(other)
			require.NoError(r, err)
			got = append(got, rest...)
			require.True(r, bytes.HasPrefix(flood, got))
			assert.EqualValues(r, len(flood)+len("behind")-len(got), c.Queued())
			assert.Zero(r, r.Engine.Stats().Queued)
		}
	})
}

func TestFileThatShrinksResetsThePeer(t *testing.T) {
	eachPlain(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{}, h)
		file, done := r.beginFile(c)
		require.NoError(r, file.Truncate(floodSize-1000))
		p.ExpectReset()
		require.ErrorIs(r, wait.For(r, done), io.ErrUnexpectedEOF)
		require.ErrorIs(r, h.cause(), io.ErrUnexpectedEOF)
		assert.EqualValues(r, 1000, c.Queued())
	})
}

func TestPeerThatResetsInMidFileEndsTheTransfer(t *testing.T) {
	eachPlain(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{}, h)
		_, done := r.beginFile(c)
		p.Reset()
		require.Error(r, wait.For(r, done))
		assert.ErrorIs(r, h.cause(), svc.ErrUnsent)
	})
}

// The reader is a timer on the connection's own loop, so a busy machine cannot delay
// it past the limit.
func TestWriteTimeoutSparesAFilesSlowReaderUntilItStops(t *testing.T) {
	testenv.SkipIfShort(t, "it waits for real timeouts")
	eachPlain(t, func(r *rig) {
		const limit, readSize, reads = 3 * brief, 128 << 10, 12
		taken, lastRead := 0, time.Time{}
		h := &probe{close: func(*svc.Conn) {
			assert.Equal(r, reads, taken, "reads before the close")
			assert.GreaterOrEqual(r, time.Since(lastRead), limit)
			taken = reads // ends the reader
		}}
		c, other := r.adoptNonblocking(svc.ConnConfig{WriteTimeout: limit}, h)
		file, done := r.file(bytes.Repeat(flood, 3)), make(chan error, 1)
		var read func()
		read = func() {
			if taken == reads {
				return
			}
			lastRead = time.Now()
			_, err := io.ReadFull(other, make([]byte, readSize))
			if taken++; assert.NoError(r, err) {
				c.Loop().AfterFunc(limit/5, read)
			}
		}
		require.NoError(r, c.Post(func() error {
			c.Loop().AfterFunc(limit/5, read)
			return c.SendFile(file, 0, 3*floodSize, func(err error) { done <- err })
		}))
		require.ErrorIs(r, h.cause(), svc.ErrWriteTimeout)
		assert.ErrorIs(r, wait.For(r, done), svc.ErrWriteTimeout)
	})
}

func TestWriteTimeoutEndsAFileThatThePeerNeverReads(t *testing.T) {
	eachPlain(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{WriteTimeout: brief}, h)
		require.NoError(r, c.SendFile(r.file(flood), 0, floodSize, nil))
		require.ErrorIs(r, h.cause(), svc.ErrWriteTimeout)
		p.ExpectReset()
	})
}

func TestFileIsCopiedForTLSAndForABlockingSocket(t *testing.T) {
	eachPlain(t, func(r *rig) {
		var drains atomic.Int32
		drain := func(*svc.Conn) error {
			drains.Add(1)
			return nil
		}
		blocking, other := r.adopt(svc.ServiceConfig{Conn: copyingCongests}, r.watch(&probe{drain: drain}))
		r.Rig = r.WithTLS()
		secure, p := r.connect(copyingCongests, &probe{drain: drain})
		for c, p := range map[*svc.Conn]*peer{blocking: r.Peer(other), secure: p} {
			drains.Store(0)
			done := make(chan error, 1)
			require.NoError(r, c.SendFile(r.file(flood), 5, floodSize-5, func(err error) { done <- err }))
			p.Expect(string(flood[5:]))
			require.NoError(r, wait.For(r, done))
			r.awaitRounds(c)
			assert.Positive(r, drains.Load())
		}
	})
}
