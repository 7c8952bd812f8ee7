package svc_test

import (
	"runtime"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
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

// Such a loop frees its back end before it closes its connections.
func TestConnectionKeepsItsSocketWhenItsLoopIsAbandoned(t *testing.T) {
	eachPlain(t, func(r *rig) {
		h := &probe{close: func(c *svc.Conn) {
			assert.NoError(r, c.Control(func(int) error { return nil }))
			assert.NotZero(r, c.LocalAddr())
		}}
		c, p := r.connect(svc.ConnConfig{}, h)
		r.congest(c)
		require.NoError(r, c.Loop().Post(runtime.Goexit))
		require.NoError(r, r.Engine.Wait(wait.Context(r)))
		require.ErrorIs(r, h.cause(), svc.ErrUnsent)
		p.ExpectReset()
	})
}
