package connector_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestCertificateMustBeForTheDialledHost(t *testing.T) {
	server, client := enginetest.TLS(t)
	unnamed := &tls.Config{RootCAs: client.RootCAs}
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		addr := echoServer(t, engine, acceptor.Config{TLS: server})
		connect := func(cfg *tls.Config, host string) error {
			p := newRecorder()
			conn, err := newConnector(t, engine, connector.Config{TLS: cfg}).Connect(wait.Context(t), "tcp", fmt.Sprint(host, ":", addr.Port()), p)
			if assert.Equal(t, err == nil, p.opened.Load()) && err == nil {
				p.requireEcho(t, conn)
			}
			return err
		}
		for _, host := range []string{"server.test", "server.test.", "127.0.0.1", ""} {
			assert.NoError(t, connect(unnamed, host))
		}
		assert.ErrorAs(t, connect(unnamed, "other.test"), new(x509.HostnameError))
		assert.NoError(t, connect(client, "other.test"))
		assert.ErrorAs(t, connect(&tls.Config{}, "server.test"), new(*tls.CertificateVerificationError))
		assert.Empty(t, unnamed.ServerName)

		p := newRecorder()
		conn, err := newConnector(t, engine, connector.Config{TLS: unnamed}).Adopt(wait.Context(t), enginetest.Dial(t, addr), p)
		require.NoError(t, err)
		p.requireEcho(t, conn)
	})
}

func TestTimeLimitsCoverTheHandshake(t *testing.T) {
	_, client := enginetest.TLS(t)
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		addr := silentListener(t).Addr().String()
		_, err := dial(t, engine, connector.Config{TLS: client, Timeout: 10 * time.Millisecond}, "tcp", addr)
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		_, err = dial(t, engine, connector.Config{TLS: client, Conn: svc.ConnConfig{OpenTimeout: 10 * time.Millisecond}}, "tcp", addr)
		assert.ErrorIs(t, err, svc.ErrOpenTimeout)
		require.NoError(t, engine.Shutdown(wait.Context(t)))
	})
}

func TestDialContextCarriesNetHTTP(t *testing.T) {
	body := strings.Repeat("0123456789abcdef", 1<<16)
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		for _, start := range []func(http.Handler) *httptest.Server{httptest.NewServer, httptest.NewTLSServer} {
			server := start(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				text, _ := io.ReadAll(r.Body)
				_, _ = w.Write(text)
			}))
			t.Cleanup(server.Close)
			client := server.Client()
			client.Transport.(*http.Transport).DialContext = newConnector(t, engine, connector.Config{}).DialContext
			for range 2 {
				response, err := client.Post(server.URL, "text/plain", strings.NewReader(body))
				require.NoError(t, err)
				text, err := io.ReadAll(response.Body)
				require.NoError(t, err)
				require.NoError(t, response.Body.Close())
				assert.True(t, body == string(text))
			}
		}
		assert.EqualValues(t, 2, engine.Stats().Connections, "one for each server")
	})
}

func TestDialContextFailsAsPackageNetDoes(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		expired, cancel := context.WithTimeout(t.Context(), 0)
		defer cancel()
		for ctx, cause := range map[context.Context]error{t.Context(): syscall.ECONNREFUSED, expired: context.DeadlineExceeded} {
			conn, err := newConnector(t, engine, connector.Config{}).DialContext(ctx, "tcp", refusedAddr(t))
			assert.True(t, conn == nil)
			assert.ErrorIs(t, err, cause)
			var op *net.OpError
			require.ErrorAs(t, err, &op)
			assert.Equal(t, ctx == expired, op.Timeout())
		}
	})
}
