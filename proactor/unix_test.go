//go:build unix

package proactor_test

import (
	"errors"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func TestReusedDescriptor(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		a, _ := r.pair()
		number, old := a.FD(), r.start(a.Receive)
		r.settle()
		require.NoError(t, a.Close())
		old.wait()
		fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
		require.NoError(t, err)
		var b, peer *proactor.Handle
		for i, h := range []**proactor.Handle{&b, &peer} {
			fd, err := unix.FcntlInt(uintptr(fds[i]), unix.F_DUPFD_CLOEXEC, number)
			require.NoError(t, err)
			if fds[i] == number {
				fd, fds[i] = fds[i], fd
			}
			*h, err = r.OpenFD(fd)
			require.NoError(t, errors.Join(err, syscall.Close(fds[i])))
		}
		require.Contains(t, []int{b.FD(), peer.FD()}, number)
		reads := []*call{r.do(b.Read, msgblock.New(9)), r.do(peer.Read, msgblock.New(9))}
		r.settle()

		_, err = a.Write(text("stray"), proactor.Request{})
		assert.ErrorIs(t, err, proactor.ErrHandleClosed)
		assert.ErrorIs(t, a.CloseWrite(), proactor.ErrHandleClosed)
		a.Cancel()
		old.op.Cancel()
		require.NoError(t, a.Close())
		r.settle()
		r.do(b.Write, text("1"))
		r.do(peer.Write, text("2"))
		assert.Equal(t, "21", reads[0].ok()+reads[1].ok())
	})
}
