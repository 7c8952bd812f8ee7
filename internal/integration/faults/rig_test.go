package faults

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

const (
	kib = 1 << 10
	mib = 1 << 20
)

// A rig adds this suite's helpers to the shared one. Where both have a method of
// the same name, the one in lower case here also applies the route.
type rig struct {
	enginetest.Rig
	router *router
}

type peer = enginetest.Peer

// newRig returns a rig that uses the route viaBlocks.
func newRig(shared enginetest.Rig) rig {
	if shared.ClientTLS != nil {
		shared.ClientTLS.CurvePreferences = []tls.CurveID{tls.X25519} // the default is slow under -race
	}
	return rig{Rig: shared}.via(viaBlocks)
}

// eachBackend runs test with plain connections on every back end.
func eachBackend(t *testing.T, cfg svc.Config, test func(r rig)) {
	enginetest.EachPlain(t, cfg, func(r enginetest.Rig) { test(newRig(r)) })
}

// eachTransport runs test on every back end, with and without TLS.
func eachTransport(t *testing.T, cfg svc.Config, test func(r rig)) {
	enginetest.EachTransport(t, cfg, func(r enginetest.Rig) { test(newRig(r)) })
}

func (r rig) withTLS() rig {
	r.Rig = newRig(r.WithTLS()).Rig
	return r
}

func (r rig) withoutTLS() rig {
	r.ServerTLS, r.ClientTLS = nil, nil
	return r
}

// run runs a subtest with a new engine of one loop on the same back end.
func (r rig) run(name string, test func(r rig)) bool {
	return r.Run(name, func(t *testing.T) {
		r.T = t
		test(r.withEngine(svc.Config{Loops: 1}))
	})
}

// withEngine returns a rig like r with a new engine on the same back end.
func (r rig) withEngine(cfg svc.Config) rig {
	cfg.Backend = r.Engine.Backend()
	r.Engine = enginetest.Start(r, cfg)
	return r
}

func (r rig) listen(newHandler func() svc.Handler, cfg acceptor.Config) *acceptor.Acceptor {
	r.Helper()
	return r.Listen(func() svc.Handler { return r.router.handler(newHandler()) }, cfg)
}

func (r rig) echoServer() inetaddr.Addr {
	return r.listen(echoing.handler, acceptor.Config{}).Addr()
}

func (r rig) connector(cfg connector.Config) *connector.Connector {
	r.Helper()
	cfg.TLS = r.ClientTLS
	c, err := connector.New(r.Engine, cfg)
	require.NoError(r, err)
	return c
}

// socketPath returns a path that is short enough for a Unix socket.
func (r rig) socketPath() string {
	testenv.SkipOnWine(r, "it has no AF_UNIX")
	dir, err := os.MkdirTemp("", "faults")
	require.NoError(r, err)
	r.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "socket")
}

// awaitConnections waits until the engine has n.
func (r rig) awaitConnections(n int) {
	r.Helper()
	wait.Until(r, func() bool { return r.Engine.Stats().Connections == int64(n) })
}

// asClient returns conn under a TLS client, or conn itself if cfg is nil. The
// handshake happens at the first read or write.
func asClient(conn net.Conn, cfg *tls.Config) net.Conn {
	if cfg == nil {
		return conn
	}
	return tls.Client(conn, cfg)
}

// A servedConn is the end of a connection that the engine serves.
type servedConn struct {
	*svc.Conn
	closed <-chan error
	router *router
}

// Send sends by the rig's route.
func (c servedConn) Send(b *msgblock.Block) error { return c.router.send(c.Conn, b) }

// A server hands the test both ends of each connection.
type server struct {
	rig
	addr   inetaddr.Addr
	opened chan servedConn
}

// serve gives each connection a copy of h.
func (r rig) serve(h hooks, cfg svc.ConnConfig) server {
	r.Helper()
	opened := make(chan servedConn, 1)
	a := r.listen(func() svc.Handler {
		watched, closed := h, make(chan error, 1)
		watched.open = func(c *svc.Conn) error {
			opened <- servedConn{c, closed, r.router}
			return h.HandleOpen(c)
		}
		watched.close = func(c *svc.Conn, cause error) {
			h.HandleClose(c, cause)
			closed <- cause
		}
		return watched
	}, acceptor.Config{Conn: cfg})
	return server{r, a.Addr(), opened}
}

func (s server) pair() (servedConn, *peer) {
	s.Helper()
	p := s.Dial(s.addr)
	return wait.For(s, s.opened), p
}

func (r rig) pair(h hooks, cfg svc.ConnConfig) (servedConn, *peer) {
	r.Helper()
	return r.serve(h, cfg).pair()
}

// limitSendBuffer keeps the kernel from growing the buffer to megabytes.
func (r rig) limitSendBuffer(c servedConn, size int) {
	r.Helper()
	require.NoError(r, setSendBuffer(c.Conn, size))
}

func setSendBuffer(c *svc.Conn, size int) error {
	return c.Control(func(fd int) error { return testenv.SetOption(fd, syscall.SOL_SOCKET, syscall.SO_SNDBUF, size) })
}

// fillSocket sends more of s than the kernel takes for a peer that is not
// reading, and returns how much that was.
func (r rig) fillSocket(c servedConn, s *sequence) int {
	r.Helper()
	const size = mib
	r.limitSendBuffer(c, 64*kib)
	require.NoError(r, c.Send(s.block(size)))
	c.Flush() // so that Queued includes what went through a group
	awaitSteady(c.Queued)
	require.Positive(r, c.Queued())
	return size
}

// refusingAddr returns the address of a loopback socket that does not listen.
func (r rig) refusingAddr() inetaddr.Addr {
	r.Helper()
	fd, err := sock.New(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	require.NoError(r, err)
	r.Cleanup(func() { sock.Close(fd) })
	require.NoError(r, sock.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	return sock.LocalAddr(fd)
}

// background runs f on a goroutine, and returns a function that requires its success.
func (r rig) background(f func() error) (join func()) {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return func() {
		r.Helper()
		require.NoError(r, wait.For(r, done))
	}
}

// concurrently runs f(0) to f(n-1), each on its own goroutine, and joins their errors.
func concurrently(n int, f func(i int) error) error {
	var wg sync.WaitGroup
	errs := make([]error, n)
	for i := range n {
		wg.Go(func() { errs[i] = f(i) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

// adopt has the engine serve one end of a socket pair.
func (r rig) adopt(fd int, h hooks) *svc.Conn {
	r.Helper()
	return r.Adopt(fd, r.router.handler(h), svc.ServiceConfig{TLS: r.ServerTLS})
}

// stop closes the engine and waits for it.
func (r rig) stop() {
	r.Helper()
	require.NoError(r, errors.Join(r.Engine.Close(), r.Engine.Wait(wait.Context(r))))
}
