package svc_test

import (
	"errors"
	"io"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

// tls.Conn.Close sends close_notify and then closes the socket. If our answer arrives between
// the two, the peer's kernel resets.
func TestResetThatAnswersOurCloseNotifyIsNoFailure(t *testing.T) {
	eachVersion(t, func(r *rig) {
		for range 10 {
			h := echoing()
			_, p := r.connect(svc.ConnConfig{}, h)
			enginetest.RoundTrip(r, p, "all of it")
			p.HalfClose()
			r.closeWithInputUnread(p)
			require.NoError(r, h.cause())
		}
	})
}

func TestResetThatAnswersANetConnsCloseNotifyIsNoFailure(t *testing.T) {
	eachVersion(t, func(r *rig) {
		for range 10 {
			n, p := r.netConn(svc.ConnConfig{})
			_, err := io.WriteString(n, "all of it")
			require.NoError(r, err)
			p.Expect("all of it")
			p.HalfClose()
			_, err = io.ReadAll(n)
			require.NoError(r, errors.Join(err, n.Close()))
			r.closeWithInputUnread(p)
		}
		wait.Until(r, func() bool { return r.Engine.Stats().Connections == 0 })
		require.Zero(r, r.Engine.Stats().Errors)
	})
}

// closeWithInputUnread waits for the start of a record, and closes without reading the rest.
func (r *rig) closeWithInputUnread(p *peer) {
	_, err := io.ReadFull(p.TCP, make([]byte, 1))
	require.NoError(r, errors.Join(err, p.TCP.Close()))
}

func TestResetAheadOfOurCloseNotifyIsAFailure(t *testing.T) {
	eachVersion(t, func(r *rig) {
		ended, reset := make(chan struct{}), make(chan struct{})
		h := &probe{eof: func(*svc.Conn) error { close(ended); <-reset; return io.EOF }}
		_, p := r.connect(svc.ConnConfig{}, h)
		p.HalfClose()
		wait.For(r, ended)
		err := errors.Join(p.TCP.SetLinger(0), p.TCP.Close())
		close(reset)
		require.NoError(r, err)
		require.Error(r, h.cause())
	})
}

func TestResetBehindCloseNotifyIsAFailureIfOutputWasLost(t *testing.T) {
	eachVersion(t, func(r *rig) {
		ended := make(chan struct{})
		h := &probe{eof: func(*svc.Conn) error { close(ended); return io.EOF }}
		c, p := r.connect(svc.ConnConfig{}, h)
		// The output fits our socket, and not the peer's.
		require.NoError(r, c.Control(func(fd int) error {
			return syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_SNDBUF, 200<<10)
		}))
		require.NoError(r, p.TCP.SetReadBuffer(4<<10))
		r.send(c, string(flood[:160<<10]))
		wait.Until(r, func() bool { return c.Queued() == 0 })
		p.HalfClose()
		wait.For(r, ended)
		r.awaitRounds(c)
		require.NoError(r, p.TCP.Close())
		require.ErrorIs(r, h.cause(), syscall.ECONNRESET)
	})
}
