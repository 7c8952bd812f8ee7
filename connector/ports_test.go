//go:build linux

package connector_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func eachIsolated(t *testing.T, test func(t *testing.T, engine *svc.Engine)) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) { enginetest.Each(t, test) })
}

func listenAt(t *testing.T, engine *svc.Engine, at string) inetaddr.Addr {
	t.Helper()
	a, err := acceptor.Listen(engine, inetaddr.MustParse(at), enginetest.NewEcho, acceptor.Config{})
	require.NoError(t, err)
	return a.Addr()
}

// requireFree binds addr without SO_REUSEADDR, which even a socket in TIME_WAIT prevents.
func requireFree(t *testing.T, engine *svc.Engine, addr inetaddr.Addr) {
	t.Helper()
	a, err := acceptor.Listen(engine, addr, enginetest.NewEcho, acceptor.Config{NoReuseAddr: true})
	require.NoError(t, err)
	require.NoError(t, a.Close())
}

func TestEveryInterfaceAsAPeerIsThisMachine(t *testing.T) {
	eachIsolated(t, func(t *testing.T, engine *svc.Engine) {
		for _, c := range []struct{ server, host, local string }{
			{"127.0.0.1", "", ""}, {"127.0.0.1", "0.0.0.0", ""}, {"127.0.0.1", "[::]", ""}, {"127.0.0.1", "blocked.test", ""},
			{"[::1]", "[::]", ""}, {"[::1]", "", "[::1]"}, {"127.0.0.1", "[::]", "[::ffff:127.0.0.1]"},
		} {
			server := listenAt(t, engine, c.server+":0")
			cfg := connector.Config{Local: inetaddr.MustParse(c.local + ":0"), Resolver: resolveTo("0.0.0.0")}
			conn, err := dial(t, engine, cfg, "tcp", fmt.Sprint(c.host, ":", server.Port()))
			require.NoError(t, err, c)
			assert.Equal(t, server, conn.RemoteAddr())
		}
	})
}

func TestLocalAddressWithoutAPortSharesEphemeralOnes(t *testing.T) {
	port := 20000
	eachIsolated(t, func(t *testing.T, engine *svc.Engine) {
		netns.Sysctl(t, "ipv4/ip_local_port_range", "40000 40001")
		for _, host := range []string{"127.0.0.1", "[::1]"} {
			for range 5 {
				port++
				server := listenAt(t, engine, fmt.Sprint(host, ":", port))
				_, err := dial(t, engine, connector.Config{Local: server.WithPort(0)}, "tcp", server.String())
				require.NoError(t, err)
			}
		}
	})
}

func TestFailedAttemptLeavesItsPortFree(t *testing.T) {
	eachIsolated(t, func(t *testing.T, engine *svc.Engine) {
		local := inetaddr.MustParse("127.0.0.1:5000")
		fails := func(cause error, cfg connector.Config, address string) {
			t.Helper()
			cfg.Local = local
			_, err := dial(t, engine, cfg, "tcp", address)
			require.ErrorIs(t, err, cause)
			requireFree(t, engine, local)
		}
		fails(syscall.ECONNREFUSED, connector.Config{}, "127.0.0.1:5001")
		fails(syscall.ECONNREFUSED, connector.Config{}, local.String()) // the socket connects to itself
		fails(context.DeadlineExceeded, connector.Config{Timeout: 1e6}, fullListener(t, engine, "127.0.0.1:0").Addr().String())
		fails(errors.ErrUnsupported, connector.Config{Control: func(int) error { return errors.ErrUnsupported }}, "127.0.0.1:5001")

		silent := silentListener(t)
		c := newConnector(t, engine, connector.Config{Local: local, TLS: &tls.Config{}})
		for range 20 {
			attempt := c.Begin(t.Context(), "tcp", silent.Addr().String(), svc.BaseHandler{}, nil)
			peer, err := silent.Accept()
			require.NoError(t, err)
			_, err = peer.Read(make([]byte, 1)) // the handshake has begun
			require.NoError(t, err)
			attempt.Cancel()
			_, err = attempt.Wait(wait.Context(t))
			require.ErrorIs(t, err, context.Canceled)
			requireFree(t, engine, local)
			require.NoError(t, peer.Close())
		}
	})
}

// The loop is held up, so the attempt does not learn that its socket has connected.
func TestUnusedConnectionLeavesItsPortFree(t *testing.T) {
	testenv.SkipIfShort(t, "it waits for the kernel to send a SYN again, which takes a second")
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		other, engine := enginetest.Start(t, svc.Config{}), enginetest.Start(t, svc.Config{Loops: 1})
		server, local := fullListener(t, other, "127.0.0.1:0"), inetaddr.MustParse("127.0.0.1:5000")
		held, release := make(chan struct{}), make(chan struct{})
		defer close(release)
		require.NoError(t, engine.Loops()[0].Post(func() { close(held); <-release }))
		wait.For(t, held)
		attempt := newConnector(t, engine, connector.Config{Local: local}).Begin(t.Context(), "tcp", server.Addr().String(), svc.BaseHandler{}, nil)
		server.Resume()
		wait.Until(t, func() bool { return server.Stats().Accepted == 3 })
		attempt.Cancel()
		requireFree(t, other, local)
	})
}

func TestRejectedCertificateLeavesThePortFree(t *testing.T) {
	eachIsolated(t, func(t *testing.T, engine *svc.Engine) {
		serverTLS, client := enginetest.TLS(t)
		client.ServerName = "other.test"
		server, local := echoServer(t, engine, acceptor.Config{TLS: serverTLS}), inetaddr.MustParse("127.0.0.1:5000")
		for range 5 {
			_, err := dial(t, engine, connector.Config{Local: local, TLS: client}, "tcp", server.String())
			require.ErrorAs(t, err, new(*tls.CertificateVerificationError))
			requireFree(t, engine, local)
		}
	})
}
