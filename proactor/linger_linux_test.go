package proactor_test

import (
	"io"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLingerOptionDoesNotHoldUpTheLoop(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		h, peer := r.tcp()
		require.NoError(t, syscall.SetsockoptLinger(h.FD(), syscall.SOL_SOCKET, syscall.SO_LINGER, &syscall.Linger{Onoff: 1, Linger: 3600}))
		data := noise(plenty)
		write := r.do(h.Write, text(string(data)))
		r.settle()
		require.NoError(t, h.Close())
		write.wait() // the descriptor is closed first, with bytes that the peer has yet to take
		got, err := io.ReadAll(peer)
		require.NoError(t, err)
		sameBytes(t, data[:write.Moved], got)
	})
}
