package svc_test

import (
	"crypto/tls"
	"errors"
	"net"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func requirePeerAlert(t testing.TB, cause error, text string) {
	t.Helper()
	op, ok := errors.AsType[*net.OpError](cause)
	require.True(t, ok, "cause: %v", cause)
	require.Equal(t, "remote error", op.Op, "cause: %v", cause)
	require.ErrorContains(t, op, text)
}

// A TLS 1.3 client opens before the server has judged its certificate.
func TestAlertShowsInTheCauseWhateverFailsFirst(t *testing.T) {
	for name, act := range map[string]func(r *rig, c *svc.Conn){
		"send":           func(r *rig, c *svc.Conn) { r.send(c, "request") },
		"send and close": func(r *rig, c *svc.Conn) { r.send(c, "request"); _ = c.Close() },
		"close":          func(_ *rig, c *svc.Conn) { _ = c.Close() },
		"paused":         func(r *rig, c *svc.Conn) { c.Pause(); r.send(c, "request") },
	} {
		t.Run(name, func(t *testing.T) {
			eachTLS(t, func(r *rig) {
				listener, err := net.ListenTCP("tcp", enginetest.Loopback.TCPAddr())
				require.NoError(r, err)
				defer func() { _ = listener.Close() }()
				h := r.watch(new(probe))
				dialler, err := connector.New(r.Engine, connector.Config{TLS: r.ClientTLS, Conn: svc.ConnConfig{Linger: 3 * brief}})
				require.NoError(r, err)
				dialler.Begin(r.Context(), "tcp", listener.Addr().String(), h, nil)
				raw, err := listener.Accept()
				require.NoError(r, err)

				var c *svc.Conn
				var release func()
				server := r.ServerTLS.Clone()
				server.ClientAuth, server.SessionTicketsDisabled = tls.RequestClientCert, true
				server.VerifyConnection = func(tls.ConnectionState) error {
					c = wait.For(r, h.opened)
					release = r.holdLoop(c)
					return errors.New("not welcome")
				}
				require.Error(r, tls.Server(raw, server).Handshake())
				r.Peer(raw).Reset()
				act(r, c)
				release()
				requirePeerAlert(r, h.cause(), "bad certificate")
			})
		})
	}
}

func TestAlertThatEndsAHandshakeShowsAlthoughAResetFollows(t *testing.T) {
	eachTLS(t, func(r *rig) {
		for range 20 {
			o, err := acceptor.ListenOnce(r.Context(), r.Engine, enginetest.Loopback, svc.BaseHandler{}, acceptor.Config{TLS: r.ServerTLS})
			require.NoError(r, err)
			p, client := r.Peer(enginetest.Dial(r, o.Addr())), r.ClientTLS.Clone()
			client.VerifyConnection = func(tls.ConnectionState) error { return errors.New("not trusted") }
			require.Error(r, tls.Client(p, client).Handshake())
			p.Reset()
			_, err = o.Wait(wait.Context(r))
			requirePeerAlert(r, err, "bad certificate")
		}
	})
}

func TestResetIsAnOpErrorInTheCause(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		_, p := r.connect(svc.ConnConfig{}, h)
		p.Reset()
		op, ok := errors.AsType[*net.OpError](h.cause())
		require.True(r, ok)
		assert.Equal(r, p.LocalAddr().String(), op.Addr.String())
		assert.ErrorIs(r, op, syscall.ECONNRESET)
	})
}
