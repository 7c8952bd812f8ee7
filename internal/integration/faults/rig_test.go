//go:build unix

package faults

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

const (
	kib = 1 << 10
	mib = 1 << 20
)

// A rig is a test with an engine. Its connections have TLS if it has the configurations.
type rig struct {
	*testing.T
	engine               *svc.Engine
	serverTLS, clientTLS *tls.Config
	router               *router
}

// eachBackend runs test with plain connections on every back end.
func eachBackend(t *testing.T, cfg svc.Config, test func(r rig)) {
	enginetest.EachWith(t, cfg, func(t *testing.T, engine *svc.Engine) { test(rig{T: t, engine: engine}.via(viaBlocks)) })
}

// eachLink runs test on every back end, with and without TLS.
func eachLink(t *testing.T, cfg svc.Config, test func(r rig)) {
	t.Run("plain", func(t *testing.T) { eachBackend(t, cfg, test) })
	t.Run("tls", func(t *testing.T) { eachBackend(t, cfg, func(r rig) { test(r.secured()) }) })
}

func (r rig) secured() rig {
	r.serverTLS, r.clientTLS = enginetest.TLS(r)
	r.clientTLS.CurvePreferences = []tls.CurveID{tls.X25519} // the default is slow under -race
	return r
}

func (r rig) plain() rig { return rig{T: r.T, engine: r.engine, router: r.router} }

// run runs a subtest with a new engine of one loop on the same back end.
func (r rig) run(name string, test func(r rig)) bool {
	return r.Run(name, func(t *testing.T) {
		r.T = t
		test(r.another(svc.Config{Loops: 1}))
	})
}

// another returns a rig like r with a new engine on the same back end.
func (r rig) another(cfg svc.Config) rig {
	cfg.Backend = r.engine.Backend()
	r.engine = enginetest.Start(r, cfg)
	return r
}

func (r rig) context() context.Context { return enginetest.Context(r) }

func (r rig) listen(newHandler func() svc.Handler, cfg acceptor.Config) *acceptor.Acceptor {
	r.Helper()
	cfg.TLS = r.serverTLS
	a, err := acceptor.Listen(r.engine, enginetest.Loopback, func() svc.Handler { return r.router.handler(newHandler()) }, cfg)
	require.NoError(r, err)
	return a
}

func (r rig) echoServer() inetaddr.Addr {
	return r.listen(echoing.handler, acceptor.Config{}).Addr()
}

func (r rig) connector(cfg connector.Config) *connector.Connector {
	r.Helper()
	cfg.TLS = r.clientTLS
	c, err := connector.New(r.engine, cfg)
	require.NoError(r, err)
	return c
}

// socketPath returns a path that is short enough for a Unix socket.
func (r rig) socketPath() string {
	dir, err := os.MkdirTemp("", "faults")
	require.NoError(r, err)
	r.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "socket")
}

// awaitConnections waits until the engine has n.
func (r rig) awaitConnections(n int) {
	r.Helper()
	until(r, fmt.Sprint(n, " connections"), func() bool { return r.engine.Stats().Connections == int64(n) })
}

// A peer is the end of a connection that package net serves.
type peer struct {
	net.Conn
	tcp *net.TCPConn
}

// newPeer leaves any handshake to the first read or write.
func newPeer(tcp *net.TCPConn, cfg *tls.Config) peer {
	if cfg == nil {
		return peer{tcp, tcp}
	}
	return peer{tls.Client(tcp, cfg), tcp}
}

func (p peer) closeWrite() error { return p.Conn.(interface{ CloseWrite() error }).CloseWrite() }

func (p peer) reset() {
	_ = p.tcp.SetLinger(0)
	_ = p.tcp.Close()
}

// dial returns a peer that is reset when the test ends, which leaves no port in TIME_WAIT.
func (r rig) dial(addr inetaddr.Addr) peer {
	r.Helper()
	p := newPeer(enginetest.Dial(r, addr), r.clientTLS)
	r.Cleanup(p.reset)
	if secure, ok := p.Conn.(*tls.Conn); ok {
		require.NoError(r, secure.Handshake())
	}
	return p
}

// A served is the end of a connection that the engine serves.
type served struct {
	*svc.Conn
	closed <-chan error
	router *router
}

// Send sends by the rig's route.
func (c served) Send(b *msgblock.Block) error { return c.router.send(c.Conn, b) }

// A server hands the test both ends of each connection.
type server struct {
	rig
	addr   inetaddr.Addr
	opened chan served
}

// serve gives each connection a copy of h.
func (r rig) serve(h hooks, cfg svc.ConnConfig) server {
	r.Helper()
	opened := make(chan served, 1)
	a := r.listen(func() svc.Handler {
		watched, closed := h, make(chan error, 1)
		watched.open = func(c *svc.Conn) error {
			opened <- served{c, closed, r.router}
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

func (s server) pair() (served, peer) {
	s.Helper()
	p := s.dial(s.addr)
	return enginetest.Await(s, s.opened), p
}

func (r rig) pair(h hooks, cfg svc.ConnConfig) (served, peer) {
	r.Helper()
	return r.serve(h, cfg).pair()
}

// limitSendBuffer keeps the kernel from growing the buffer to megabytes.
func (r rig) limitSendBuffer(c served, size int) {
	r.Helper()
	require.NoError(r, setSendBuffer(c.Conn, size))
}

func setSendBuffer(c *svc.Conn, size int) error {
	return c.Control(func(fd int) error { return syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_SNDBUF, size) })
}

// fillSocket sends more of s than the kernel takes for a peer that is not
// reading, and returns how much that was.
func (r rig) fillSocket(c served, s *sequence) int {
	r.Helper()
	const size = mib
	r.limitSendBuffer(c, 64*kib)
	require.NoError(r, c.Send(s.block(size)))
	c.Flush() // has Queued count what was published
	settle(c.Queued)
	require.Positive(r, c.Queued())
	return size
}

func (r rig) socketPair() (fd int, other *os.File) {
	r.Helper()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	require.NoError(r, err)
	syscall.CloseOnExec(fds[1])
	require.NoError(r, syscall.SetNonblock(fds[1], true))
	other = os.NewFile(uintptr(fds[1]), "socket")
	r.Cleanup(func() { _ = other.Close() })
	require.NoError(r, other.SetDeadline(time.Now().Add(enginetest.Patience)))
	return fds[0], other
}

// boundSocket returns a loopback socket that does not listen, and is not closed on exec.
func (r rig) boundSocket() (*os.File, inetaddr.Addr) {
	r.Helper()
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	require.NoError(r, err)
	f := os.NewFile(uintptr(fd), "socket")
	r.Cleanup(func() { _ = f.Close() })
	require.NoError(r, syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	return f, sock.LocalAddr(fd)
}

// background runs f on a goroutine, and returns a function that requires its success.
func (r rig) background(f func() error) (wait func()) {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return func() {
		r.Helper()
		require.NoError(r, enginetest.Await(r, done))
	}
}

// together runs f(0) to f(n-1) concurrently, and joins their errors.
func together(n int, f func(i int) error) error {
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
	service, err := svc.NewService(r.engine, svc.ServiceConfig{
		NewHandler: func() svc.Handler { return r.router.handler(h) }, TLS: r.serverTLS,
	})
	require.NoError(r, err)
	c, err := service.Adopt(fd, inetaddr.Addr{})
	require.NoError(r, err)
	return c
}

// connOf returns the other end as the client of an adopted connection.
func (r rig) connOf(f *os.File) net.Conn {
	r.Helper()
	conn, err := net.FileConn(f)
	require.NoError(r, err)
	r.Cleanup(func() { _ = conn.Close() })
	require.NoError(r, conn.SetDeadline(time.Now().Add(enginetest.Patience)))
	if r.clientTLS == nil {
		return conn
	}
	return tls.Client(conn, r.clientTLS)
}

// stop closes the engine and waits for it.
func (r rig) stop() {
	r.Helper()
	require.NoError(r, errors.Join(r.engine.Close(), r.engine.Wait(r.context())))
}
