package acceptor_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/svc"
)

// mutualTLS returns the configurations of a server that requires a certificate, and of
// a client that has one for "client.test".
func mutualTLS(t *testing.T) (server, client *tls.Config) {
	server, client = enginetest.TLS(t)
	cert, pool := enginetest.Certificate(t, "client.test")
	server.ClientAuth, server.ClientCAs, server.NextProtos = tls.RequireAndVerifyClientCert, pool, []string{"h2", "http/1.1"}
	client.Certificates = []tls.Certificate{cert}
	return server, client
}

// acceptSecure connects a client, and requires that it is the next one to be accepted.
func acceptSecure(t *testing.T, l *acceptor.Listener, addr inetaddr.Addr, cfg *tls.Config) (server, client *tls.Conn) {
	t.Helper()
	client = tls.Client(enginetest.Dial(t, addr), cfg)
	require.NoError(t, client.Handshake())
	conn, err := l.Accept()
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.Equal(t, client.LocalAddr().String(), conn.RemoteAddr().String())
	require.IsType(t, &tls.Conn{}, conn)
	server = conn.(*tls.Conn)
	require.True(t, server.ConnectionState().HandshakeComplete)
	return server, client
}

func requireClosedByServer(t *testing.T, conn net.Conn) {
	t.Helper()
	_, err := io.Copy(io.Discard, conn)
	require.NoError(t, err)
}

func TestTLSConnGivesNetHTTPItsTLSStateAndHTTP2(t *testing.T) {
	serverTLS, clientTLS := mutualTLS(t)
	clientTLS.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	body := strings.Repeat("0123456789abcdef", 1<<15)
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		l, addr := listenNet(t, engine, acceptor.Config{TLS: serverTLS, TLSConn: true})
		server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			got, err := io.ReadAll(r.Body)
			assert.NoError(t, err)
			_, _ = fmt.Fprintf(w, "%s %s %s", r.Proto, r.TLS.VerifiedChains[0][0].DNSNames[0], got)
		})}
		ended := make(chan error, 1)
		go func() { ended <- server.Serve(l) }()
		for _, proto := range []string{"HTTP/1.1", "HTTP/2.0"} {
			transport := &http.Transport{TLSClientConfig: clientTLS.Clone(), ForceAttemptHTTP2: proto == "HTTP/2.0"}
			for range 2 {
				resp, err := (&http.Client{Transport: transport}).Post("https://"+addr.String(), "text/plain", strings.NewReader(body))
				require.NoError(t, err)
				got, err := io.ReadAll(resp.Body)
				require.NoError(t, err)
				require.NoError(t, resp.Body.Close())
				enginetest.RequireSame(t, proto+" client.test "+body, string(got))
			}
			transport.CloseIdleConnections()
		}
		require.NoError(t, server.Shutdown(wait.Context(t)))
		assert.ErrorIs(t, wait.For(t, ended), http.ErrServerClosed)
		assert.NoError(t, engine.Shutdown(wait.Context(t)))
	})
}

func TestTLSConnAcceptsNoFailedHandshake(t *testing.T) {
	serverTLS, clientTLS := mutualTLS(t)
	serverTLS.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if hello.ServerName == "panic.test" {
			panic("broken callback")
		}
		return nil, nil
	}
	anonymous, panicking := clientTLS.Clone(), clientTLS.Clone()
	anonymous.Certificates, panicking.ServerName = nil, "panic.test"
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		l, addr := listenNet(t, engine, acceptor.Config{TLS: serverTLS, TLSConn: true})
		_, err := tls.Client(enginetest.Dial(t, addr), anonymous).Read(make([]byte, 1))
		require.ErrorContains(t, err, "certificate required")
		require.Error(t, tls.Client(enginetest.Dial(t, addr), panicking).Handshake())
		plain := enginetest.Dial(t, addr)
		_, err = io.WriteString(plain, "GET / HTTP/1.0\r\n\r\n")
		require.NoError(t, err)
		requireClosedByServer(t, plain)
		acceptSecure(t, l, addr, clientTLS)
	})
}

func TestTLSConnHandshakeEndsAtOpenTimeout(t *testing.T) {
	serverTLS, _ := enginetest.TLS(t)
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		l, addr := listenNet(t, engine, acceptor.Config{TLS: serverTLS, TLSConn: true, Conn: svc.ConnConfig{OpenTimeout: 20 * time.Millisecond}})
		requireClosedByServer(t, enginetest.Dial(t, addr))
		wait.Until(t, func() bool { return l.Stats().Connections == 0 })
	})
}

func TestShutdownLetsAcceptReturnAClientThatWasInItsHandshake(t *testing.T) {
	serverTLS, clientTLS := enginetest.TLS(t)
	for _, tlsConn := range []bool{false, true} {
		enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
			l, addr := listenNet(t, engine, acceptor.Config{TLS: serverTLS, TLSConn: tlsConn})
			client := tls.Client(enginetest.Dial(t, addr), clientTLS)
			wait.Until(t, func() bool { return engine.Stats().Connections == 1 })
			engine.Drain()
			require.NoError(t, client.Handshake())
			server, err := l.Accept()
			require.NoError(t, err)
			_, err = l.Accept()
			require.ErrorIs(t, err, svc.ErrStopped)
			enginetest.RoundTrip(t, struct {
				io.Reader
				io.Writer
			}{server, client}, "still here")
			require.NoError(t, server.Close())
			assert.NoError(t, engine.Wait(wait.Context(t)))
			assert.Zero(t, engine.Stats().Queued)
		})
	}
}

func TestTLSConnRefusesOptionsThatWouldBreakTheHandshake(t *testing.T) {
	serverTLS, _ := enginetest.TLS(t)
	engine := enginetest.Start(t, svc.Config{})
	for want, cfg := range map[string]acceptor.Config{
		"no certificate": {TLS: &tls.Config{}},
		"Framing":        {TLS: serverTLS, Conn: svc.ConnConfig{Framing: frame.LF()}},
	} {
		cfg.TLSConn = true
		_, err := acceptor.ListenNet(engine, enginetest.Loopback, cfg)
		assert.ErrorContains(t, err, want)
	}
}
