//go:build unix

package svc_test

import (
	"crypto/tls"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

// brief is a time limit that a test means to run into, and never one that it does not.
const brief, never = 20 * time.Millisecond, time.Hour

// flood is more than the kernel holds for a peer of a rig that does not read.
var flood = func() []byte {
	p := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(p)
	return p
}()

// A rig is an engine, and the way in which a test connects to it.
type rig struct {
	*testing.T
	engine         *svc.Engine
	server, client *tls.Config // nil for plain connections
}

// eachPlain runs test on every back end.
func eachPlain(t *testing.T, test func(r *rig)) {
	t.Helper()
	eachPlainWith(t, svc.Config{}, test)
}

func eachPlainWith(t *testing.T, cfg svc.Config, test func(r *rig)) {
	t.Helper()
	t.Parallel()
	enginetest.EachWith(t, cfg, func(t *testing.T, e *svc.Engine) { test(&rig{T: t, engine: e}) })
}

// eachTLS runs test on every back end, with TLS.
func eachTLS(t *testing.T, test func(r *rig)) {
	t.Helper()
	eachPlain(t, func(r *rig) {
		r.server, r.client = enginetest.TLS(r)
		test(r)
	})
}

// each runs test on every back end, with and without TLS.
func each(t *testing.T, test func(r *rig)) {
	t.Helper()
	t.Parallel()
	t.Run("plain", func(t *testing.T) { eachPlain(t, test) })
	t.Run("tls", func(t *testing.T) { eachTLS(t, test) })
}

func smallSendBuffer(fd int) error {
	return syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_SNDBUF, 64<<10)
}

func (r *rig) listen(cfg acceptor.Config, h svc.Handler) inetaddr.Addr {
	r.Helper()
	cfg.TLS, cfg.Control = r.server, smallSendBuffer
	a, err := acceptor.Listen(r.engine, enginetest.Loopback, func() svc.Handler { return h }, cfg)
	require.NoError(r, err)
	return a.Addr()
}

// A peer is the other end of a connection, made with the standard library.
type peer struct {
	net.Conn
	tcp *net.TCPConn
	t   *testing.T
}

func (r *rig) dial(addr inetaddr.Addr) *peer {
	r.Helper()
	tcp := enginetest.Dial(r, addr)
	p := &peer{tcp, tcp, r.T}
	if r.client != nil {
		p.secure(r.client)
	}
	return p
}

// connect returns both ends of a connection that has opened.
func (r *rig) connect(cfg svc.ConnConfig, h *probe) (*svc.Conn, *peer) {
	r.Helper()
	p := r.dial(r.listen(acceptor.Config{Conn: cfg}, r.watch(h)))
	return enginetest.Await(r, h.opened), p
}

// adopt gives one end of a pair of blocking sockets to a service.
func (r *rig) adopt(cfg svc.ServiceConfig, h svc.Handler) (*svc.Conn, net.Conn) {
	r.Helper()
	cfg.NewHandler = func() svc.Handler { return h }
	service, err := svc.NewService(r.engine, cfg)
	require.NoError(r, err)
	fd, other := r.socketPair()
	c, err := service.Adopt(fd, inetaddr.Addr{})
	require.NoError(r, err)
	return c, other
}

func (r *rig) socketPair() (int, net.Conn) {
	r.Helper()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	require.NoError(r, err)
	file := os.NewFile(uintptr(fds[1]), "peer")
	other, err := net.FileConn(file)
	require.NoError(r, err)
	require.NoError(r, file.Close())
	r.Cleanup(func() { _ = other.Close() })
	require.NoError(r, other.SetDeadline(time.Now().Add(enginetest.Patience)))
	return fds[0], other
}

// settle lets c's loop do all that is due, before a test says that something has not happened.
func (r *rig) settle(c *svc.Conn) {
	r.Helper()
	for range 5 {
		ran := make(chan struct{})
		require.NoError(r, c.Loop().Post(func() { close(ran) }))
		enginetest.Await(r, ran)
	}
}

// until waits for a state that no callback announces.
func (r *rig) until(holds func() bool) {
	r.Helper()
	for start := time.Now(); !holds(); time.Sleep(50 * time.Microsecond) {
		require.Less(r, time.Since(start), enginetest.Patience, "the condition never held")
	}
}

func (r *rig) send(c *svc.Conn, text string) {
	r.Helper()
	require.NoError(r, c.Send(msgblock.CopyString(text)))
}

// congest queues flood, and waits until the kernel has had a share of it.
func (r *rig) congest(c *svc.Conn) {
	r.Helper()
	require.NoError(r, c.Send(msgblock.Copy(flood)))
	r.settle(c)
}

func (p *peer) secure(cfg *tls.Config) {
	p.t.Helper()
	conn := tls.Client(p.tcp, cfg)
	require.NoError(p.t, conn.Handshake())
	p.Conn = conn
}

func (p *peer) say(text string) {
	p.t.Helper()
	_, err := io.WriteString(p, text)
	require.NoError(p.t, err)
}

// pour writes data in the background, and then ends the output.
func (p *peer) pour(data []byte) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		if _, err := p.Write(data); err == nil {
			_ = p.Conn.(halfCloser).CloseWrite() // the reader will miss it
		}
	}()
	p.t.Cleanup(func() {
		_ = p.tcp.Close()
		<-done
	})
}

type halfCloser interface{ CloseWrite() error }

func (p *peer) closeWrite() {
	p.t.Helper()
	require.NoError(p.t, p.Conn.(halfCloser).CloseWrite())
}

func (p *peer) reset() {
	p.t.Helper()
	require.NoError(p.t, p.tcp.SetLinger(0))
	require.NoError(p.t, p.tcp.Close())
}

func (p *peer) expect(want string) {
	p.t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(p, got)
	require.NoError(p.t, err)
	requireSame(p.t, want, string(got))
}

// expectLast requires want and then a clean end.
func (p *peer) expectLast(want string) {
	p.t.Helper()
	got, err := io.ReadAll(p)
	require.NoError(p.t, err)
	requireSame(p.t, want, string(got))
}

func (p *peer) expectReset() {
	p.t.Helper()
	_, err := io.Copy(io.Discard, p)
	require.ErrorIs(p.t, err, syscall.ECONNRESET)
}

// requireSame is require.Equal without the printing of megabytes.
func requireSame(t *testing.T, want, got string) {
	t.Helper()
	if len(want)+len(got) < 1000 {
		require.Equal(t, want, got)
	}
	require.True(t, want == got, "%d bytes differ from the %d expected", len(got), len(want))
}

func consume(b *msgblock.Block) string {
	defer b.Release()
	return string(b.AppendTo(nil))
}

// A probe is a handler for one connection that checks the order of its callbacks.
// Those for which it has no function act as BaseHandler's, but input is recorded.
type probe struct {
	svc.BaseHandler
	open, eof, drain, secure, shutdown func(*svc.Conn) error
	input                              func(*svc.Conn, *msgblock.Block) error
	timeout                            func(*svc.Conn, error) error
	close                              func(*svc.Conn)

	t            *testing.T
	opened       chan *svc.Conn
	inputs       chan string
	closed       chan error
	busy         atomic.Bool
	begun, ended bool
}

func echoing() *probe { return &probe{input: (*svc.Conn).Send} }

func stay(*svc.Conn) error { return nil }

// tell returns a callback that succeeds, and a channel that hears of its calls.
func tell() (func(*svc.Conn) error, chan struct{}) {
	called := make(chan struct{}, 1000)
	return func(*svc.Conn) error {
		called <- struct{}{}
		return nil
	}, called
}

func (r *rig) watch(h *probe) *probe {
	h.t, h.opened, h.inputs, h.closed = r.T, make(chan *svc.Conn, 1), make(chan string, 1000), make(chan error, 1)
	return h
}

func (h *probe) cause() error {
	h.t.Helper()
	return enginetest.Await(h.t, h.closed)
}

func (h *probe) expect(want string) {
	h.t.Helper()
	var got []byte
	for len(got) < len(want) {
		got = append(got, enginetest.Await(h.t, h.inputs)...)
	}
	requireSame(h.t, want, string(got))
}

func (h *probe) enter() (leave func()) {
	assert.False(h.t, h.busy.Swap(true), "callbacks overlap or nest")
	assert.True(h.t, h.begun, "a callback came before HandleOpen")
	assert.False(h.t, h.ended, "a callback came after HandleClose")
	return func() { h.busy.Store(false) }
}

func (h *probe) run(c *svc.Conn, chosen, standard func(*svc.Conn) error) error {
	defer h.enter()()
	if chosen == nil {
		return standard(c)
	}
	return chosen(c)
}

func (h *probe) HandleOpen(c *svc.Conn) error {
	assert.False(h.t, h.begun, "HandleOpen came twice")
	h.begun = true
	defer func() { h.opened <- c }()
	return h.run(c, h.open, h.BaseHandler.HandleOpen)
}

func (h *probe) HandleInput(c *svc.Conn, b *msgblock.Block) error {
	defer h.enter()()
	assert.Nil(h.t, b.Next(), "input is a chain")
	if h.input != nil {
		return h.input(c, b)
	}
	h.inputs <- consume(b)
	return nil
}

func (h *probe) HandleEOF(c *svc.Conn) error { return h.run(c, h.eof, h.BaseHandler.HandleEOF) }

func (h *probe) HandleDrain(c *svc.Conn) error { return h.run(c, h.drain, h.BaseHandler.HandleDrain) }

func (h *probe) HandleSecure(c *svc.Conn) error {
	return h.run(c, h.secure, h.BaseHandler.HandleSecure)
}

func (h *probe) HandleShutdown(c *svc.Conn) error {
	return h.run(c, h.shutdown, h.BaseHandler.HandleShutdown)
}

func (h *probe) HandleTimeout(c *svc.Conn, cause error) error {
	defer h.enter()()
	if h.timeout == nil {
		return h.BaseHandler.HandleTimeout(c, cause)
	}
	return h.timeout(c, cause)
}

func (h *probe) HandleClose(c *svc.Conn, cause error) {
	defer h.enter()()
	defer func() { h.closed <- cause }()
	if h.ended = true; h.close != nil {
		h.close(c)
	}
}
