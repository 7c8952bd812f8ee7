//go:build unix

package svc_test

import (
	"errors"
	"io"
	"net"
	"os/exec"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func TestInputFromBeforeAFailedWriteIsStillDeliveredOnAUnixSocket(t *testing.T) {
	eachPlain(t, func(r *rig) {
		for _, leave := range []func(*net.UnixConn) error{(*net.UnixConn).Close, (*net.UnixConn).CloseRead} {
			eof, ended := notifier()
			h, failed := r.watch(&probe{eof: eof}), make(chan error, 1)
			c, other := r.adopt(svc.ServiceConfig{Conn: svc.ConnConfig{Linger: never}}, h)
			wait.For(r, h.opened)
			c.Pause()
			r.awaitRounds(c)
			_, err := io.WriteString(other, "too large")
			require.NoError(r, errors.Join(err, leave(other.(*net.UnixConn))))
			require.NoError(r, c.SendNotify(msgblock.CopyString("x"), func(err error) { failed <- err }))
			require.ErrorIs(r, wait.For(r, failed), syscall.EPIPE)
			r.awaitRounds(c)
			require.Empty(r, h.closed)
			c.Resume()
			h.Expect("too large")
			require.ErrorIs(r, h.cause(), syscall.EPIPE)
			assert.Empty(r, ended)
		}
	})
}

func TestChildDoesNotInheritAnAdoptedSocket(t *testing.T) {
	r := newRig(t, enginetest.Start(t, svc.Config{}))
	h := r.watch(new(probe))
	c, other := r.adopt(svc.ServiceConfig{}, h)
	child := exec.CommandContext(t.Context(), testenv.Tool(t, "sleep"), "100")
	require.NoError(t, child.Start())
	t.Cleanup(func() { _ = child.Wait() }) // the context kills it
	c.Abort()
	_, err := other.Read(make([]byte, 1))
	assert.ErrorIs(t, err, io.EOF)
}
