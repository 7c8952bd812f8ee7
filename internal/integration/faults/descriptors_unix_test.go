//go:build unix

package faults

import (
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func TestCallsOnAConnectionWhoseDescriptorWasReused(t *testing.T) {
	eachBackend(t, svc.Config{Loops: 1}, func(r rig) {
		fd, _ := r.SocketPair()
		next, other := r.SocketPair()
		a := r.adopt(fd, echoing)
		require.NoError(r, a.Close())
		r.awaitConnections(0)
		wait.Until(r, func() bool {
			_, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
			return err != nil
		})
		require.NoError(r, errors.Join(unix.Dup2(next, fd), syscall.Close(next)))
		r.adopt(fd, echoing)
		enginetest.RoundTrip(r, other, "before")

		require.ErrorIs(r, a.Send(msgblock.CopyString("stray")), svc.ErrClosed)
		require.ErrorIs(r, a.Post(func() error { return nil }), svc.ErrClosed)
		require.ErrorIs(r, a.Control(func(int) error { return nil }), svc.ErrClosed)
		require.NoError(r, errors.Join(a.CloseWrite(), a.Close()))
		a.Pause()
		a.Abort()

		enginetest.RoundTrip(r, other, "after")
		enginetest.RoundTrip(r, other, "and again")
		require.Zero(r, r.Engine.Stats().Errors)
	})
}

// boundSocket returns a loopback socket that does not listen, and is not closed on exec.
func (r rig) boundSocket() (*os.File, inetaddr.Addr) {
	r.Helper()
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	require.NoError(r, err)
	f := os.NewFile(uintptr(fd), "socket")
	r.Cleanup(func() { _ = f.Close() })
	require.NoError(r, syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	return f, sock.LocalAddr(fd)
}
