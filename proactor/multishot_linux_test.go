package proactor_test

import (
	"io"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func TestOnlyTCPAllowsMultishotReceive(t *testing.T) {
	r := newRig(t, proactor.Config{Backend: proactor.Epoll})
	tcp, _ := r.tcp()
	unix, _ := r.pair()
	for range 2 { // the second answer comes from the cache
		assert.True(t, tcp.AllowsMultishot())
		assert.False(t, unix.AllowsMultishot())
	}
}

func TestReceiveOnAUnixSocketDeliversManyPiecesAndThenEOF(t *testing.T) {
	const pieces, size = 50, 64
	eachWith(t, proactor.Config{Ring: proactor.RingConfig{BufferSize: size}}, func(t *testing.T, r *rig) {
		out, in := r.pair()
		want, delivered, receive := noise(pieces*size), 0, r.call()
		receive.started(out.Receive(proactor.Request{Token: receive, Done: func(result proactor.Result) {
			if result.More {
				delivered++
			}
			receive.done(result)
		}}))
		for sent := size; sent < len(want); sent += size {
			r.do(in.Write, msgblock.Copy(want[sent-size:sent]))
			r.until(func() bool { return len(receive.data) == sent })
		}

		// The loop does not run between these calls, so the waiting receive finds
		// the last piece and the end of file together.
		r.settle()
		_, err := syscall.Write(in.FD(), want[len(want)-size:])
		require.NoError(t, err)
		require.NoError(t, in.CloseWrite())

		assert.Equal(t, io.EOF, receive.wait().Err)
		assert.Equal(t, pieces, delivered)
		sameBytes(t, want, receive.data)
	})
}
