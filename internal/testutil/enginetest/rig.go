package enginetest

import (
	"crypto/tls"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/svc"
)

// A Rig is a test together with an engine. It opens connections between that
// engine and package net, with TLS if it has the configurations. Its methods fail
// the test on an error, and what they open is closed when the test ends.
type Rig struct {
	*testing.T
	Engine               *svc.Engine
	ServerTLS, ClientTLS *tls.Config // nil for plain connections
}

// EachPlain runs test on every back end, with plain connections.
func EachPlain(t *testing.T, cfg svc.Config, test func(r Rig)) {
	t.Helper()
	EachWith(t, cfg, func(t *testing.T, engine *svc.Engine) { test(Rig{T: t, Engine: engine}) })
}

// EachTLS runs test on every back end, with TLS.
func EachTLS(t *testing.T, cfg svc.Config, test func(r Rig)) {
	t.Helper()
	EachPlain(t, cfg, func(r Rig) { test(r.WithTLS()) })
}

// EachTransport runs test on every back end, with and without TLS.
func EachTransport(t *testing.T, cfg svc.Config, test func(r Rig)) {
	t.Helper()
	t.Run("plain", func(t *testing.T) { EachPlain(t, cfg, test) })
	t.Run("tls", func(t *testing.T) { EachTLS(t, cfg, test) })
}

// WithTLS returns a copy of r that uses TLS, with a new certificate.
func (r Rig) WithTLS() Rig {
	r.ServerTLS, r.ClientTLS = TLS(r)
	return r
}

// Listen accepts connections on a free loopback port. It replaces cfg.TLS by the rig's.
func (r Rig) Listen(newHandler func() svc.Handler, cfg acceptor.Config) *acceptor.Acceptor {
	r.Helper()
	cfg.TLS = r.ServerTLS
	a, err := acceptor.Listen(r.Engine, Loopback, newHandler, cfg)
	require.NoError(r, err)
	return a
}

// Dial connects to addr, and completes the TLS handshake if the rig has TLS. The
// connection is reset when the test ends, which leaves no port in TIME_WAIT.
func (r Rig) Dial(addr inetaddr.Addr) *Peer {
	r.Helper()
	p := r.Peer(Dial(r, addr))
	r.Cleanup(p.ResetIfOpen)
	if r.ClientTLS != nil {
		p.StartTLS(r.ClientTLS)
	}
	return p
}

// Adopt has the engine serve a connected file descriptor with h. It replaces
// cfg.NewHandler, and uses TLS only if cfg says so.
func (r Rig) Adopt(fd int, h svc.Handler, cfg svc.ServiceConfig) *svc.Conn {
	r.Helper()
	cfg.NewHandler = func() svc.Handler { return h }
	service, err := svc.NewService(r.Engine, cfg)
	require.NoError(r, err)
	c, err := service.Adopt(fd, inetaddr.Addr{})
	require.NoError(r, err)
	return c
}
