package acceptor_test

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

type openFailure struct {
	peer  inetaddr.Addr
	cause error
}

// recordFailures sets an OpenFailed that panics after it has recorded the call.
func recordFailures(cfg *acceptor.Config) <-chan openFailure {
	failures := make(chan openFailure, 10)
	cfg.OpenFailed = func(peer inetaddr.Addr, cause error) {
		failures <- openFailure{peer, cause}
		panic("in OpenFailed")
	}
	return failures
}

// listenForms start each kind of acceptor, and return its address.
var listenForms = map[string]func(*testing.T, *svc.Engine, acceptor.Config) net.Addr{
	"Listen": func(t *testing.T, engine *svc.Engine, cfg acceptor.Config) net.Addr {
		return listen(t, engine, enginetest.Loopback, cfg).Addr().TCPAddr()
	},
	"Unix": func(t *testing.T, engine *svc.Engine, cfg acceptor.Config) net.Addr {
		path := socketPath(t)
		listen(t, engine, path, cfg)
		return &net.UnixAddr{Net: "unix", Name: string(path)}
	},
	"ListenNet": func(t *testing.T, engine *svc.Engine, cfg acceptor.Config) net.Addr {
		l, _ := listenNet(t, engine, cfg)
		return l.Addr()
	},
	"TLSConn": func(t *testing.T, engine *svc.Engine, cfg acceptor.Config) net.Addr {
		cfg.TLSConn = true
		l, _ := listenNet(t, engine, cfg)
		return l.Addr()
	},
	"ListenOnce": func(t *testing.T, engine *svc.Engine, cfg acceptor.Config) net.Addr {
		o, err := acceptor.ListenOnce(t.Context(), engine, enginetest.Loopback, enginetest.Echo{}, cfg)
		require.NoError(t, err)
		return o.Addr().TCPAddr()
	},
	"AcceptOnce": func(t *testing.T, engine *svc.Engine, cfg acceptor.Config) net.Addr {
		cfg.Manual = true
		a := listen(t, engine, enginetest.Loopback, cfg)
		a.AcceptOnce(t.Context(), enginetest.Echo{})
		return a.Addr().TCPAddr()
	},
}

func TestOpenFailedIsCalledOnceWithThePeerAndTheCause(t *testing.T) {
	server, _ := enginetest.TLS(t)
	late := svc.ConnConfig{OpenTimeout: 10 * time.Millisecond}
	refuse := func(_, _ inetaddr.Addr) bool { return false }
	cases := []struct {
		name, send, peer string
		cfg              acceptor.Config
		leave, stop      bool
		want             error // nil for an error of crypto/tls
	}{
		{name: "bad handshake", cfg: acceptor.Config{TLS: server}, send: "GET / HTTP/1.1\r\n\r\n"},
		{name: "late handshake", cfg: acceptor.Config{TLS: server, Conn: late}, want: svc.ErrOpenTimeout},
		{name: "no handshake", cfg: acceptor.Config{TLS: server}, leave: true, want: io.EOF},
		{name: "late first read", cfg: acceptor.Config{FirstRead: true, Conn: late}, want: svc.ErrOpenTimeout},
		{name: "no first read", cfg: acceptor.Config{FirstRead: true}, leave: true, want: io.EOF},
		{name: "bad header", cfg: acceptor.Config{Proxy: &svc.ProxyConfig{}}, send: "hello\r\n", want: svc.ErrProxyHeader},
		{name: "no header", cfg: acceptor.Config{Proxy: &svc.ProxyConfig{}}, leave: true, want: io.EOF},
		{name: "rejected", cfg: acceptor.Config{Validate: refuse}, want: acceptor.ErrRejected},
		{
			name: "rejected after header", cfg: acceptor.Config{Proxy: &svc.ProxyConfig{}, Validate: refuse},
			send: headerV1, peer: proxiedClient, want: acceptor.ErrRejected,
		},
		{name: "stopped", cfg: acceptor.Config{TLS: server}, stop: true, want: svc.ErrStopped},
	}
	for _, backend := range enginetest.Backends() {
		for form, start := range listenForms {
			for _, c := range cases {
				t.Run(backend.String()+"/"+form+"/"+c.name, func(t *testing.T) {
					engine := enginetest.Start(t, svc.Config{Backend: backend})
					failures := recordFailures(&c.cfg)
					addr := start(t, engine, c.cfg)
					conn, err := net.Dial(addr.Network(), addr.String())
					if err == nil { // a reset can come before Dial returns
						defer func() { _ = conn.Close() }()
						if c.peer == "" && form != "Unix" {
							c.peer = conn.LocalAddr().String()
						}
					}
					switch {
					case c.send != "":
						send(t, conn, c.send)
					case c.leave:
						require.NoError(t, conn.Close())
					case c.stop:
						wait.Until(t, func() bool { return engine.Stats().Connections == 1 })
						require.NoError(t, engine.Close())
					}
					got := wait.For(t, failures)
					if c.want == nil {
						assert.ErrorAs(t, got.cause, new(tls.RecordHeaderError))
					} else {
						assert.ErrorIs(t, got.cause, c.want)
					}
					if c.peer != "" {
						assert.Equal(t, c.peer, got.peer.String())
					} else if form == "Unix" {
						assert.Zero(t, got.peer)
					}
					require.NoError(t, engine.Shutdown(wait.Context(t)))
					assert.Empty(t, failures)
				})
			}
		}
	}
}

func TestOpenFailedAtTheLimitButNotForConnectionsThatOpened(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		cfg := acceptor.Config{ConnLimit: 1}
		failures := recordFailures(&cfg)
		a := listen(t, engine, enginetest.Loopback, cfg)
		conn := dialEchoed(t, a.Addr())
		require.Error(t, dialAndRead(a.Addr()))
		require.ErrorIs(t, wait.For(t, failures).cause, acceptor.ErrConnLimit)
		require.NoError(t, conn.Close())
		require.NoError(t, a.Shutdown(wait.Context(t)))
		assert.Empty(t, failures)
		assert.Equal(t, acceptor.Stats{Accepted: 1, OverLimit: 1}, a.Stats())
	})
}

func TestOpenFailedAfterListenOnceIsCancelled(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		cfg := acceptor.Config{FirstRead: true}
		failures := recordFailures(&cfg)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		o, err := acceptor.ListenOnce(ctx, engine, enginetest.Loopback, enginetest.Echo{}, cfg)
		require.NoError(t, err)
		enginetest.Dial(t, o.Addr())
		wait.Until(t, func() bool { return engine.Stats().Connections == 1 })
		cancel()
		assert.ErrorIs(t, wait.For(t, failures).cause, svc.ErrAborted)
	})
}

func TestDoneWaitsForOpenFailed(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		called, finish := make(chan struct{}), make(chan struct{})
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{
			Validate:   func(_, _ inetaddr.Addr) bool { return false },
			OpenFailed: func(inetaddr.Addr, error) { close(called); <-finish },
		})
		require.Error(t, dialAndRead(a.Addr()))
		wait.For(t, called)
		require.NoError(t, a.Close())
		select {
		case <-a.Done():
			t.Error("Done was closed during OpenFailed")
		default:
		}
		close(finish)
		wait.For(t, a.Done())
	})
}
