package sendfile_test

import (
	"bytes"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/inject"
	"github.com/goace/goace/internal/sys/sendfile"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/wait"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

const (
	size = 4 << 20 // more than a connection's buffers hold
)

// A rig is a file and a TCP connection to send it on.
type rig struct {
	t        *testing.T
	content  []byte
	file     *os.File
	socket   int
	peer     *net.TCPConn
	transfer *sendfile.Transfer
	changes  chan struct{}
	last     sendfile.Progress
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, content: make([]byte, size), changes: make(chan struct{}, 1)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(r.content)
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, r.content, 0o600))
	r.file = open(t, path, os.O_RDWR)

	ln, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	r.peer, err = net.DialTCP("tcp", nil, ln.Addr().(*net.TCPAddr))
	require.NoError(t, err)
	conn, err := ln.AcceptTCP()
	require.NoError(t, err)
	r.socket, err = sock.DupConn(conn)
	require.NoError(t, errors.Join(err, conn.SetWriteBuffer(64<<10), conn.Close(), ln.Close(),
		r.peer.SetReadBuffer(128<<10), r.peer.SetDeadline(time.Now().Add(wait.Limit))))
	t.Cleanup(func() {
		_ = r.peer.Close()
		sock.Close(r.socket)
	})
	return r
}

func open(t *testing.T, path string, flag int) *os.File {
	file, err := os.OpenFile(path, flag, 0)
	require.NoError(t, err)
	t.Cleanup(func() { _ = file.Close() })
	return file
}

func (r *rig) start(file syscall.Conn, offset, n int64) {
	var err error
	r.transfer, err = sendfile.New(r.socket, file, offset, n)
	require.NoError(r.t, err)
	go r.transfer.Run(func() {
		select {
		case r.changes <- struct{}{}:
		default:
		}
	})
}

// await looks at the progress only when the transfer reports a change.
func (r *rig) await(reached func(sendfile.Progress) bool) sendfile.Progress {
	for {
		wait.For(r.t, r.changes)
		if p := r.transfer.Progress(); reached(p) {
			return p
		}
	}
}

func (r *rig) end() sendfile.Progress {
	if !r.last.Done {
		r.last = r.await(func(p sendfile.Progress) bool { return p.Done })
	}
	return r.last
}

// startStalled returns when a transfer that nobody reads has reported progress.
func (r *rig) startStalled(file syscall.Conn) {
	r.start(file, 0, size)
	require.False(r.t, r.await(func(p sendfile.Progress) bool { return p.Sent > 0 }).Done)
}

// drain reads until the transfer ends, and checks that Sent counts what arrived.
func (r *rig) drain(offset int64) sendfile.Progress {
	received := make(chan []byte, 1)
	go func() {
		got, err := io.ReadAll(r.peer)
		assert.NoError(r.t, err)
		received <- got
	}()
	p := r.end()
	require.NoError(r.t, sock.ShutdownWrite(r.socket))
	got := <-received
	require.True(r.t, bytes.Equal(r.content[offset:][:p.Sent], got), "sent %d bytes, received %d or others", p.Sent, len(got))
	return p
}

// A hookedFile calls a function before each system call that uses it.
type hookedFile struct {
	syscall.RawConn
	before func()
}

func (r *rig) hooked(before func()) hookedFile {
	raw, err := r.file.SyscallConn()
	require.NoError(r.t, err)
	return hookedFile{raw, before}
}

func (f hookedFile) SyscallConn() (syscall.RawConn, error) { return f, nil }

func (f hookedFile) Control(use func(uintptr)) error {
	f.before()
	return f.RawConn.Control(use)
}

func requireFileError(t *testing.T, err, cause error) {
	t.Helper()
	require.ErrorAs(t, err, new(*sendfile.FileError))
	require.ErrorIs(t, err, cause)
}

func TestRangeArrivesAndNothingElseChanges(t *testing.T) {
	for _, n := range []int64{0, 1, size - 10} {
		r := newRig(t)
		before := leakcheck.Descriptors()
		r.start(r.file, 7, n)
		assert.Equal(t, sendfile.Progress{Sent: n, Done: true}, r.drain(7))
		assert.Equal(t, before, leakcheck.Descriptors())

		r.transfer.Stop()
		assert.NoError(t, r.transfer.Progress().Err, "a late Stop")
		position, err := r.file.Seek(0, io.SeekCurrent)
		require.NoError(t, err)
		assert.Zero(t, position)
		flags, err := unix.FcntlInt(uintptr(r.socket), unix.F_GETFL, 0)
		require.NoError(t, err)
		assert.NotZero(t, flags&unix.O_NONBLOCK)
	}
}

func TestStalledTransferIsIdleAndStops(t *testing.T) {
	r := newRig(t)
	var calls atomic.Int64
	r.startStalled(r.hooked(func() { calls.Add(1) }))
	time.Sleep(100 * time.Millisecond) // in which a spin would show
	assert.Less(t, calls.Load(), int64(30))
	r.transfer.Stop()
	require.Equal(t, sendfile.ErrStopped, r.end().Err)
	assert.Less(t, r.drain(0).Sent, int64(size))
}

func TestStopBeforeRunSendsNothing(t *testing.T) {
	r := newRig(t)
	transfer, err := sendfile.New(r.socket, r.file, 0, size)
	require.NoError(t, err)
	transfer.Stop()
	transfer.Run(nil)
	assert.Equal(t, sendfile.Progress{Done: true, Err: sendfile.ErrStopped}, transfer.Progress())
}

func TestProgressIsReportedWhileTheDiskIsSlow(t *testing.T) {
	r, calls, disk := newRig(t), 0, make(chan struct{})
	r.startStalled(r.hooked(func() {
		if calls++; calls == 2 {
			<-disk
		}
	}))
	close(disk)
	assert.NoError(t, r.drain(0).Err)
}

func TestFileAtFault(t *testing.T) {
	t.Run("short", func(t *testing.T) {
		r := newRig(t)
		r.start(r.file, 5, size)
		p := r.drain(5)
		requireFileError(t, p.Err, io.ErrUnexpectedEOF)
		assert.EqualValues(t, size-5, p.Sent)
	})
	t.Run("closed", func(t *testing.T) {
		r := newRig(t)
		r.startStalled(r.file)
		require.NoError(t, r.file.Close())
		requireFileError(t, r.drain(0).Err, os.ErrClosed)
	})
	t.Run("write-only", func(t *testing.T) {
		r := newRig(t)
		r.start(open(t, r.file.Name(), os.O_WRONLY), 0, size)
		requireFileError(t, r.drain(0).Err, syscall.EBADF)
	})
}

func TestResetIsABareErrno(t *testing.T) {
	r := newRig(t)
	r.startStalled(r.file)
	require.NoError(t, errors.Join(r.peer.SetLinger(0), r.peer.Close()))
	assert.Contains(t, []error{syscall.ECONNRESET, syscall.EPIPE}, r.end().Err)
}

func TestCallerMustCopy(t *testing.T) {
	t.Run("file is a pipe", func(t *testing.T) {
		r := newRig(t)
		out, in, err := os.Pipe()
		require.NoError(t, err)
		r.start(out, 0, 1)
		assert.ErrorIs(t, r.drain(0).Err, errors.ErrUnsupported)
		require.NoError(t, errors.Join(out.Close(), in.Close()))
	})
	t.Run("socket becomes blocking", func(t *testing.T) {
		r := newRig(t)
		r.startStalled(r.file)
		require.NoError(t, unix.SetNonblock(r.socket, false))
		assert.ErrorIs(t, r.drain(0).Err, errors.ErrUnsupported)
	})
}

func TestNewRefuses(t *testing.T) {
	r := newRig(t)
	refusal := func(socket int, offset, n int64) error {
		_, err := sendfile.New(socket, r.file, offset, n)
		return err
	}
	for want, kind := range map[string]int{"blocking mode": unix.SOCK_STREAM, "not a stream": unix.SOCK_DGRAM | unix.SOCK_NONBLOCK} {
		fd, err := unix.Socket(unix.AF_UNIX, kind, 0)
		require.NoError(t, err)
		assert.ErrorContains(t, refusal(fd, 0, 1), want)
		sock.Close(fd)
	}
	assert.ErrorIs(t, refusal(int(r.file.Fd()), 0, 1), syscall.ENOTSOCK)
	for _, bad := range [][2]int64{{-1, 1}, {1, -1}, {1, math.MaxInt64}} {
		assert.ErrorContains(t, refusal(r.socket, bad[0], bad[1]), "invalid range")
	}

	var limit syscall.Rlimit
	require.NoError(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 4, Max: limit.Max}))
	err := refusal(r.socket, 0, 1)
	require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit))
	assert.ErrorIs(t, err, syscall.EMFILE)
}

func TestInjectedFaults(t *testing.T) {
	if !inject.Enabled {
		t.Skip("needs the build tag goacedebug")
	}
	r, calls := newRig(t), 0
	transient := []syscall.Errno{0, syscall.EINTR, 0, syscall.EAGAIN, 0, syscall.ENOBUFS}
	defer inject.Install(func(fd int, d inject.Direction, n int) (int, syscall.Errno) {
		assert.Equal(t, r.socket, fd)
		assert.Equal(t, inject.Write, d)
		if calls++; calls > 10*len(transient) {
			return 0, syscall.ECONNRESET
		}
		return min(n, 100), transient[calls%len(transient)]
	})()
	r.start(r.file, 0, size)
	assert.Equal(t, sendfile.Progress{Sent: 3000, Done: true, Err: syscall.ECONNRESET}, r.drain(0))
}
