//go:build linux

package connector_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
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

func TestDialErrorsMatchPackageNet(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		nobody, full := refusedAddr(t), fullListener(t, engine, "127.0.0.1:0").Addr().String()
		taken := inetaddr.MustParse(silentListener(t).Addr().String())
		broken := offlineResolver(func() error { return errors.New("unplugged") })
		silent := silentResolver(t)
		const brief = 10 * time.Millisecond
		for name, c := range map[string]struct {
			network, address string
			cfg              connector.Config
		}{
			"refused":        {"tcp", nobody, connector.Config{}},
			"refused tcp4":   {"tcp4", nobody, connector.Config{Local: enginetest.Loopback}},
			"port in use":    {"tcp", nobody, connector.Config{Local: taken}},
			"timeout":        {"tcp", full, connector.Config{Timeout: brief}},
			"other family":   {"tcp6", nobody, connector.Config{}},
			"other network":  {"sctp", nobody, connector.Config{}},
			"bare service":   {"tcp", "redis", connector.Config{}},
			"no port":        {"tcp", "127.0.0.1", connector.Config{}},
			"no brackets":    {"tcp", "::1:80", connector.Config{}},
			"large port":     {"tcp", "127.0.0.1:65536", connector.Config{}},
			"UDP service":    {"tcp", "127.0.0.1:tftp", connector.Config{}},
			"URL":            {"tcp", "tcp://127.0.0.1:80", connector.Config{}},
			"invalid name":   {"tcp", "a..b:1", connector.Config{}},
			"failed lookup":  {"tcp", "server.test:1", connector.Config{}},
			"silent lookup":  {"tcp", "server.test:1", connector.Config{Resolver: silent, Timeout: brief}},
			"no file":        {"unix", "/nowhere/at/all", connector.Config{}},
			"long path":      {"unix", strings.Repeat("/x", 60), connector.Config{}},
			"long abstract":  {"unix", "@" + strings.Repeat("x", 108), connector.Config{}},
			"URL for a path": {"unix", "unix:///nowhere", connector.Config{}},
		} {
			t.Run(name, func(t *testing.T) {
				dialer := net.Dialer{Timeout: c.cfg.Timeout, Resolver: broken}
				if c.cfg.Resolver != nil {
					dialer.Resolver = silent
				}
				if c.cfg.Resolver = dialer.Resolver; c.cfg.Local != (inetaddr.Addr{}) {
					dialer.LocalAddr = c.cfg.Local.TCPAddr()
				}
				_, theirs := dialer.DialContext(wait.Context(t), c.network, c.address)
				_, ours := dial(t, engine, c.cfg, c.network, c.address)
				neterr.AssertLike(t, theirs, ours)
				assert.Equal(t, os.IsTimeout(theirs), os.IsTimeout(ours))
				_, ours = newConnector(t, engine, c.cfg).DialContext(wait.Context(t), c.network, c.address)
				neterr.AssertLike(t, theirs, ours)
				assert.IsType(t, theirs, ours)
			})
		}
	})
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
