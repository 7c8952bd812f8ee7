package connector_test

import (
	"context"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

type resolver func(ctx context.Context, host string) ([]netip.Addr, error)

func (r resolver) LookupNetIP(ctx context.Context, _, host string) ([]netip.Addr, error) {
	return r(ctx, host)
}

// resolveTo gives every name these addresses.
func resolveTo(ips ...string) resolver {
	return func(context.Context, string) (addrs []netip.Addr, _ error) {
		for _, ip := range ips {
			addrs = append(addrs, netip.MustParseAddr(ip))
		}
		return addrs, nil
	}
}

// newConnector returns a connector that never asks the system's resolver.
func newConnector(t *testing.T, engine *svc.Engine, cfg connector.Config) *connector.Connector {
	t.Helper()
	if cfg.Resolver == nil {
		cfg.Resolver = resolveTo("127.0.0.1")
	}
	c, err := connector.New(engine, cfg)
	require.NoError(t, err)
	return c
}

func dial(t *testing.T, engine *svc.Engine, cfg connector.Config, network, address string) (*svc.Conn, error) {
	t.Helper()
	return newConnector(t, engine, cfg).Connect(wait.Context(t), network, address, svc.BaseHandler{})
}

func echoServer(t *testing.T, engine *svc.Engine, cfg acceptor.Config) inetaddr.Addr {
	t.Helper()
	a, err := acceptor.Listen(engine, enginetest.Loopback, enginetest.NewEcho, cfg)
	require.NoError(t, err)
	return a.Addr()
}

// silentListener returns a listener that completes connections and leaves them alone.
func silentListener(t *testing.T) net.Listener {
	t.Helper()
	l, err := net.ListenTCP("tcp", enginetest.Loopback.TCPAddr())
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

// refusedAddr returns an address at which nobody listens. A connection keeps its port
// from being given to another listener.
func refusedAddr(t *testing.T) string {
	t.Helper()
	l := silentListener(t)
	addr := inetaddr.MustParse(l.Addr().String())
	enginetest.Dial(t, addr)
	conn, err := l.Accept()
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, l.Close())
	// A child process that another test is starting holds the listener open until its exec.
	wait.Until(t, func() bool {
		probe, err := net.Dial("tcp", addr.String())
		if err == nil {
			_ = probe.Close()
		}
		return err != nil
	})
	return addr.String()
}

// A recorder records its callbacks.
type recorder struct {
	svc.BaseHandler
	open   func(*svc.Conn) error
	opened atomic.Bool
	input  chan string
	closed chan error
}

func newRecorder() *recorder {
	return &recorder{input: make(chan string, 16), closed: make(chan error, 1)}
}

func (p *recorder) HandleOpen(c *svc.Conn) error {
	if p.opened.Store(true); p.open != nil {
		return p.open(c)
	}
	return nil
}

func (p *recorder) HandleInput(_ *svc.Conn, b *msgblock.Block) error {
	p.input <- string(b.Bytes())
	b.Release()
	return nil
}

func (p *recorder) HandleClose(_ *svc.Conn, cause error) { p.closed <- cause }

func (p *recorder) requireEcho(t *testing.T, c *svc.Conn) {
	t.Helper()
	_, err := io.WriteString(c, "ping")
	require.NoError(t, err)
	require.Equal(t, "ping", wait.For(t, p.input))
}

// stops are the ways to end an engine.
var stops = map[string]func(*svc.Engine){
	"Drain": (*svc.Engine).Drain,
	"Close": func(e *svc.Engine) { _ = e.Close() },
}

func eachStop(t *testing.T, test func(t *testing.T, engine *svc.Engine, stop func())) {
	for name, stop := range stops {
		t.Run(name, func(t *testing.T) {
			enginetest.Each(t, func(t *testing.T, engine *svc.Engine) { test(t, engine, func() { stop(engine) }) })
		})
	}
}
