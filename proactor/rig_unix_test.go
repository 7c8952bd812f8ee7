//go:build unix

package proactor_test

import (
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

// pair returns the ends of a Unix socket pair, in blocking mode.
func (r *rig) pair() (a, b *proactor.Handle) {
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	require.NoError(r.t, err)
	return r.adopt(os.NewFile(uintptr(fds[0]), "a")), r.adopt(os.NewFile(uintptr(fds[1]), "b"))
}

// pipe returns the ends of a pipe, in blocking mode.
func (r *rig) pipe() (out, in *proactor.Handle) {
	var fds [2]int
	require.NoError(r.t, syscall.Pipe(fds[:]))
	return r.adopt(os.NewFile(uintptr(fds[0]), "out")), r.adopt(os.NewFile(uintptr(fds[1]), "in"))
}

// streams are the ways to make a stream other than TCP.
var streams = map[string]func(*rig) (out, in *proactor.Handle){"unix": (*rig).pair, "pipe": (*rig).pipe}

// pipeOrPair returns a pipe, which this system can poll.
func (r *rig) pipeOrPair() (out, in *proactor.Handle) { return r.pipe() }

func assertNotInherited(t *testing.T, fd int) {
	t.Helper()
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
	require.NoError(t, err)
	assert.Equal(t, unix.FD_CLOEXEC, flags)
}

// fill writes to an end of a pair until it has no room, and returns how much that took.
func (r *rig) fill(h *proactor.Handle) int64 {
	return r.do(h.WriteSome, msgblock.Wrap(noise(plenty))).wait().Moved
}

// makeSparse does nothing, as a hole in a file takes no space here.
func makeSparse(*os.File) {}

const errReceiveFromPipe = syscall.ENOTSOCK
