package svc_test

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func TestLingerOptionDoesNotHoldUpTheLoop(t *testing.T) {
	eachPlain(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{}, h)
		require.NoError(r, c.Control(func(fd int) error {
			if err := syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_SNDBUF, 200<<10); err != nil {
				return err
			}
			return syscall.SetsockoptLinger(fd, syscall.SOL_SOCKET, syscall.SO_LINGER, &syscall.Linger{Onoff: 1, Linger: 3600})
		}))
		// The kernel takes all of this, and cannot deliver it until the peer reads.
		unread := flood[:256<<10]
		require.NoError(r, c.Send(msgblock.Copy(unread)))
		p.HalfClose()
		require.NoError(r, h.cause())
		r.awaitRounds(c)
		p.ExpectLast(string(unread))
	})
}
