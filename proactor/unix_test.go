//go:build unix

package proactor_test

import (
	"encoding/binary"
	"errors"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/testutil/wait"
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

func TestRingWrapLeavesNoGapInACounter(t *testing.T) {
	if testing.Short() {
		t.Skip("the index wraps only after 65,536 reads")
	}
	eachWith(t, proactor.Config{Ring: proactor.RingConfig{Entries: 2, Buffers: 8, BufferSize: 4}}, func(t *testing.T, r *rig) {
		var want, got []byte
		for i := range uint32(70_000) { // a buffer each, and the ring's index has 16 bits
			want = binary.BigEndian.AppendUint32(want, i)
		}
		out, in := r.pair()
		_, err := out.Receive(proactor.Request{Done: func(piece proactor.Result) {
			got = piece.Block.AppendTo(got)
			if piece.Block.Release(); len(got) >= len(want) {
				r.End()
			}
		}})
		require.NoError(t, err)
		r.do(in.Write, msgblock.Wrap(want))
		require.NoError(t, r.Run(wait.Context(t)))
		sameBytes(t, want, got)
	})
}
