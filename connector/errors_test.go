package connector_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/neterr"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

// offlineResolver is Go's own resolver, with fail in the place of a name server.
func offlineResolver(fail func() error) *net.Resolver {
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) { return nil, fail() }}
}

// silentResolver gives no answer until the test ends.
func silentResolver(t *testing.T) *net.Resolver {
	ctx := t.Context()
	return offlineResolver(func() error { <-ctx.Done(); return ctx.Err() })
}

func TestEndedContextMatchesPackageNet(t *testing.T) {
	expired, stop := context.WithTimeout(t.Context(), 0)
	defer stop()
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	dialer := net.Dialer{Resolver: silentResolver(t)}
	c := newConnector(t, enginetest.Start(t, svc.Config{}), connector.Config{})
	for _, ctx := range []context.Context{expired, cancelled} {
		for _, to := range [][2]string{{"tcp", refusedAddr(t)}, {"tcp", "server.test:1"}, {"unix", "/nowhere"}} {
			_, theirs := dialer.DialContext(ctx, to[0], to[1])
			_, ours := c.DialContext(ctx, to[0], to[1])
			neterr.AssertLike(t, theirs, ours)
		}
	}
}

func TestHandshakeErrorsMatchPackageTLS(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		server, _ := enginetest.TLS(t)
		for name, c := range map[string]struct {
			address string
			timeout time.Duration
		}{
			"untrusted": {echoServer(t, engine, acceptor.Config{TLS: server}).String(), 0},
			"silent":    {silentListener(t).Addr().String(), 50 * time.Millisecond},
		} {
			t.Run(name, func(t *testing.T) {
				client := &tls.Config{RootCAs: x509.NewCertPool()}
				_, theirs := tls.DialWithDialer(&net.Dialer{Timeout: c.timeout}, "tcp", c.address, client)
				_, ours := dial(t, engine, connector.Config{TLS: client, Timeout: c.timeout}, "tcp", c.address)
				neterr.AssertLike(t, theirs, ours)
			})
		}
	})
}

func TestMistypedAddressEndsEveryWayOfDialling(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		c := newConnector(t, engine, connector.Config{Control: func(int) error {
			t.Error("a socket was made")
			return os.ErrInvalid
		}})
		for _, mistake := range []struct{ network, address, cause string }{
			{"tcp", "redis", "missing port"},
			{"tcp6", "www", "missing port"},
			{"tcp", "localhost", "missing port"},
			{"tcp", "redis://cache:6379", `"redis://" is the scheme`},
			{"tcp", "cache:tftp", "only for UDP"},
			{"unix", "unix:///run/app.sock", `"unix:" is the scheme`},
		} {
			_, connectErr := c.Connect(wait.Context(t), mistake.network, mistake.address, svc.BaseHandler{})
			_, dialErr := c.DialContext(wait.Context(t), mistake.network, mistake.address)
			maintainErr := c.Maintain(wait.Context(t), mistake.network, mistake.address, enginetest.NewEcho, connector.Backoff{})
			for _, err := range []error{connectErr, dialErr, maintainErr} {
				require.ErrorContains(t, err, mistake.cause)
			}
		}
	})
}
