//go:build goacedebug

package svc_test

import (
	"crypto/tls"
	"errors"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/sys/inject"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// imitating runs test on every back end with q in force. That affects the whole process,
// so the test is not parallel.
func imitating(t *testing.T, q inject.Quirk, name string, test func(r *rig)) {
	t.Run(name, func(t *testing.T) {
		t.Cleanup(inject.Imitate(q))
		enginetest.EachPlain(t, svc.Config{}, func(r enginetest.Rig) { test(&rig{r}) })
	})
}

// leaveInKernel sends more than a peer that does not read will acknowledge, and returns it
// once the kernel has it all.
func (r *rig) leaveInKernel(c *svc.Conn) string {
	require.NoError(r, c.Control(func(fd int) error {
		return syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_SNDBUF, 200<<10)
	}))
	tail, written := flood[:256<<10], make(chan error, 1)
	require.NoError(r, c.SendNotify(msgblock.Copy(tail), func(err error) { written <- err }))
	require.NoError(r, wait.For(r, written))
	return string(tail)
}

func TestCloseWhereTheSystemCannotCountUnacknowledgedBytes(t *testing.T) {
	const q = inject.NoUnacknowledged
	imitating(t, q, "peer stays open", func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{Linger: brief}, h)
		tail := r.leaveInKernel(c)
		p.Send("input that would cause a reset if it were left unread")
		require.NoError(r, c.Close())
		cause := h.cause()
		assert.ErrorIs(r, cause, svc.ErrUnconfirmed)
		assert.ErrorIs(r, cause, svc.ErrLinger)
		assert.NotErrorIs(r, cause, svc.ErrUnsent)
		p.ExpectLast(tail)
	})
	imitating(t, q, "peer closes", func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{Linger: never}, h)
		tail := r.leaveInKernel(c)
		require.NoError(r, c.Close())
		p.ExpectLast(tail)
		r.awaitRounds(c)
		assert.Empty(r, h.closed)
		p.HalfClose()
		assert.NoError(r, h.cause())
	})
	imitating(t, q, "nothing written", func(r *rig) {
		h := new(probe)
		c, _ := r.connect(svc.ConnConfig{Linger: never}, h)
		require.NoError(r, c.Close())
		assert.NoError(r, h.cause())
	})
	imitating(t, q, "earlier cause", func(r *rig) {
		h, failure := new(probe), errors.New("handler failed")
		c, p := r.connect(svc.ConnConfig{Linger: brief}, h)
		tail := r.leaveInKernel(c)
		require.NoError(r, c.Post(func() error { return failure }))
		cause := h.cause()
		assert.ErrorIs(r, cause, failure)
		assert.ErrorIs(r, cause, svc.ErrUnconfirmed)
		p.ExpectLast(tail)
	})
	imitating(t, q, "client refuses the certificate", func(r *rig) {
		server, _ := enginetest.TLS(r)
		_, distrusting := enginetest.TLS(r)
		attempt, p := r.dialOut(distrusting, new(probe))
		require.ErrorContains(r, tls.Server(p.TCP, server).Handshake(), "bad certificate")
		p.HalfClose()
		_, err := attempt.Wait(wait.Context(r))
		assert.ErrorAs(r, err, new(*tls.CertificateVerificationError))
		assert.NotErrorIs(r, err, svc.ErrUnconfirmed)
	})
	imitating(t, q, "AbortAfterDelivery", func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{Linger: brief}, h)
		r.send(c, "last")
		p.Expect("last")
		c.AbortAfterDelivery()
		cause := h.cause()
		assert.ErrorIs(r, cause, svc.ErrAborted)
		assert.ErrorIs(r, cause, svc.ErrUnconfirmed)
		p.ExpectReset()
	})
}

func TestCloseWhereTheCountIsTheLengthOfTheSendBuffer(t *testing.T) {
	const q = inject.BSDUnacknowledged
	imitating(t, q, "peer reads late", func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{Linger: never}, h)
		tail := r.leaveInKernel(c)
		require.NoError(r, c.Close())
		r.awaitRounds(c)
		assert.Empty(r, h.closed)
		p.ExpectLast(tail)
		assert.NoError(r, h.cause())
	})
	imitating(t, q, "reset empties the buffer", func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{Linger: never}, h)
		r.leaveInKernel(c)
		require.NoError(r, c.Post(func() error {
			p.Reset()
			return c.Close()
		}))
		assert.ErrorIs(r, h.cause(), syscall.ECONNRESET)
	})
}

func TestResetIsTheCauseWhereItMakesSocketOptionsFail(t *testing.T) {
	// accept returns a socket that no service has yet, and its peer.
	accept := func(r *rig) (int, *peer) {
		listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
		require.NoError(r, err)
		defer func() { assert.NoError(r, listener.Close()) }()
		client, err := net.Dial("tcp", listener.Addr().String())
		require.NoError(r, err)
		server, err := listener.AcceptTCP()
		require.NoError(r, err)
		defer func() { assert.NoError(r, server.Close()) }()
		fd, err := sock.DupConn(server)
		require.NoError(r, err)
		return fd, r.Peer(client)
	}
	imitating(t, inject.OptionsRefused, "reset", func(r *rig) {
		fd, p := accept(r)
		addr, h := sock.PeerAddr(fd), r.watch(new(probe))
		p.Send("why")
		p.Reset()
		require.Eventually(r, func() bool { return sock.PeerAddr(fd) != addr }, time.Minute, time.Millisecond)
		assert.ErrorIs(r, sock.SetResetOnClose(fd, false), syscall.ECONNRESET)

		service, err := svc.NewService(r.Engine, svc.ServiceConfig{NewHandler: func() svc.Handler { return h }})
		require.NoError(r, err)
		_, err = service.Adopt(fd, addr)
		require.NoError(r, err)
		h.Expect("why")
		assert.ErrorIs(r, h.cause(), syscall.ECONNRESET)
	})
	imitating(t, inject.OptionsRefused, "still connected", func(r *rig) {
		fd, _ := accept(r)
		defer sock.Close(fd)
		assert.ErrorIs(r, sock.TuneTCP(fd, false, 0), syscall.EINVAL)
		assert.ErrorIs(r, sock.SetResetOnClose(fd, false), syscall.EINVAL)
	})
}
