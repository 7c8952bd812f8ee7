package proactor_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

// A rig is a proactor whose loop the test's own goroutine runs.
type rig struct {
	*proactor.Proactor
	t      *testing.T
	log    bytes.Buffer
	rounds int
}

// backends leaves out poll(2) with -short where there is epoll, since both run
// the same emulation.
func backends() []proactor.Backend {
	all := enginetest.Backends()
	if testing.Short() && slices.Contains(all, proactor.Epoll) {
		return slices.DeleteFunc(all, func(b proactor.Backend) bool { return b == proactor.Poll })
	}
	return all
}

func each(t *testing.T, test func(t *testing.T, r *rig)) {
	t.Helper()
	eachWith(t, proactor.Config{}, test)
}

func eachWith(t *testing.T, cfg proactor.Config, test func(t *testing.T, r *rig)) {
	t.Helper()
	for _, cfg.Backend = range backends() {
		t.Run(cfg.Backend.String(), func(t *testing.T) { test(t, newRig(t, cfg)) })
	}
}

func newRig(t *testing.T, cfg proactor.Config) *rig {
	r := &rig{t: t}
	cfg.Logger = slog.New(slog.NewTextHandler(&r.log, nil))
	if cfg.AfterRound == nil {
		cfg.AfterRound = func() { r.rounds++ }
	}
	var err error
	if r.Proactor, err = proactor.New(cfg); errors.Is(err, proactor.ErrNoURing) {
		testenv.Missing(t, err.Error())
	}
	require.NoError(t, err)
	t.Cleanup(func() { _ = r.Close() })
	return r
}

// until runs the loop until a callback has made the condition true.
func (r *rig) until(condition func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(wait.Limit); !condition(); {
		require.True(r.t, time.Now().Before(deadline), "the loop never got there")
		_, err := r.RunOnce(wait.Limit)
		require.NoError(r.t, err)
	}
}

// settle lets what has been started reach the kernel.
func (r *rig) settle() {
	r.t.Helper()
	for range 4 {
		_, err := r.RunOnce(0)
		require.NoError(r.t, err)
	}
}

// background runs the loop on another goroutine, until stop closes it.
func (r *rig) background() (stop func()) {
	ended := make(chan error, 1)
	go func() { ended <- r.Run(context.Background()) }()
	stop = sync.OnceFunc(func() {
		_ = r.Close()
		assert.ErrorIs(r.t, wait.For(r.t, ended), proactor.ErrClosed)
	})
	r.t.Cleanup(stop)
	return stop
}

// A call records one operation. It keeps the bytes of its blocks and releases them.
type call struct {
	proactor.Result
	rig         *rig
	op          proactor.Op
	data        []byte
	completions int
}

func (r *rig) call() *call {
	c := &call{rig: r}
	r.t.Cleanup(func() {
		_ = r.Close()
		assert.Equal(r.t, 1, c.completions, "completions of one operation")
	})
	return c
}

func (c *call) request() proactor.Request { return proactor.Request{Done: c.done, Token: c} }

func (c *call) within(d time.Duration) proactor.Request {
	req := c.request()
	req.Deadline = time.Now().Add(d)
	return req
}

func (c *call) done(result proactor.Result) {
	assert.Zero(c.rig.t, c.completions, "a callback after the last")
	assert.True(c.rig.t, result.Token == c, "token")
	c.Result, c.data = result, result.Block.AppendTo(c.data)
	if result.Block.Release(); !result.More {
		c.completions++
	}
}

func (c *call) started(op proactor.Op, err error) *call {
	c.rig.t.Helper()
	require.NoError(c.rig.t, err)
	require.Zero(c.rig.t, c.completions, "completed inside the call that started it")
	c.op = op
	return c
}

func (c *call) wait() *call {
	c.rig.t.Helper()
	c.rig.until(func() bool { return c.completions > 0 })
	return c
}

// ok waits for success, and returns the bytes of the result.
func (c *call) ok() string {
	c.rig.t.Helper()
	require.NoError(c.rig.t, c.wait().Err)
	return string(c.data)
}

func (c *call) fails(want error) *call {
	c.rig.t.Helper()
	require.ErrorIs(c.rig.t, c.wait().Err, want)
	return c
}

// do starts an operation that takes a block, such as Read or Write.
func (r *rig) do(start func(*msgblock.Block, proactor.Request) (proactor.Op, error), b *msgblock.Block) *call {
	r.t.Helper()
	c := r.call()
	return c.started(start(b, c.request()))
}

// start starts one that takes only a request.
func (r *rig) start(start func(proactor.Request) (proactor.Op, error)) *call {
	r.t.Helper()
	c := r.call()
	return c.started(start(c.request()))
}

func (r *rig) at(start func(*msgblock.Block, int64, proactor.Request) (proactor.Op, error), b *msgblock.Block, offset int64) *call {
	r.t.Helper()
	c := r.call()
	return c.started(start(b, offset, c.request()))
}

func (r *rig) transmit(h *proactor.Handle, what proactor.Transmission) *call {
	r.t.Helper()
	c := r.call()
	return c.started(h.TransmitFile(what, c.request()))
}

func (r *rig) connect(local, remote inetaddr.Addr) *call {
	r.t.Helper()
	c := r.call()
	return c.started(r.Connect(local, remote, c.request()))
}

type source interface {
	syscall.Conn
	io.Closer
}

// adopt makes a handle the only owner of what s has open.
func (r *rig) adopt(s source) *proactor.Handle {
	r.t.Helper()
	h, err := r.Open(s)
	require.NoError(r.t, err)
	require.NoError(r.t, s.Close())
	return h
}

func listen(t *testing.T) (*net.TCPListener, inetaddr.Addr) {
	ln, err := net.ListenTCP("tcp", enginetest.Loopback.TCPAddr())
	require.NoError(t, err)
	t.Cleanup(func() { _ = ln.Close() })
	return ln, addrOf(t, ln.Addr())
}

func addrOf(t *testing.T, a net.Addr) inetaddr.Addr {
	addr, err := inetaddr.FromNetAddr(a)
	require.NoError(t, err)
	return addr
}

func (r *rig) listener() (*proactor.Handle, inetaddr.Addr) {
	ln, addr := listen(r.t)
	return r.adopt(ln), addr
}

// tcp returns the ends of a connection. The handle's send buffer is small.
func (r *rig) tcp() (*proactor.Handle, *net.TCPConn) {
	ln, addr := listen(r.t)
	peer := enginetest.Dial(r.t, addr)
	conn, err := ln.AcceptTCP()
	require.NoError(r.t, err)
	require.NoError(r.t, errors.Join(ln.Close(), conn.SetWriteBuffer(128<<10)))
	return r.adopt(conn), peer
}

// eachStream runs test on every back end and kind of stream, or only on TCP with
// -short. What is written to in comes out of out.
func eachStream(t *testing.T, test func(t *testing.T, r *rig, out, in *proactor.Handle)) {
	t.Helper()
	all := map[string]func(*rig) (_, _ *proactor.Handle){"tcp": func(r *rig) (_, _ *proactor.Handle) {
		h, peer := r.tcp()
		return r.adopt(peer), h
	}}
	maps.Copy(all, streams)
	for name, open := range all {
		if testing.Short() && name != "tcp" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, r *rig) {
				out, in := open(r)
				test(t, r, out, in)
			})
		})
	}
}

// plenty is more than a stream's buffers hold.
const plenty = 2 << 20

func noise(n int) []byte {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(p)
	return p
}

func sameBytes(t *testing.T, want, got []byte) {
	t.Helper()
	require.True(t, bytes.Equal(want, got), "bytes differ: want %d, got %d", len(want), len(got))
}

func tempFile(t *testing.T, content []byte) *os.File {
	file, err := os.Create(filepath.Join(t.TempDir(), "file"))
	require.NoError(t, err)
	t.Cleanup(func() { _ = file.Close() })
	put(t, file, string(content))
	return file
}

func put(t *testing.T, w io.Writer, s string) {
	t.Helper()
	_, err := io.WriteString(w, s)
	require.NoError(t, err)
}

func expectEOF(t *testing.T, peer io.Reader) {
	t.Helper()
	_, err := peer.Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)
}

func text(s string) *msgblock.Block { return msgblock.CopyString(s) }

func chain(views ...*msgblock.Block) *msgblock.Block {
	for i := 1; i < len(views); i++ {
		views[i-1].SetNext(views[i])
	}
	return views[0]
}

// singleBytes returns p as a chain of single bytes with empty views between them.
func singleBytes(p []byte) *msgblock.Block {
	views := []*msgblock.Block{msgblock.New(0)}
	for i := range p {
		views = append(views, msgblock.New(0), msgblock.Copy(p[i:i+1]))
	}
	return chain(views...)
}

// emptyViews returns a chain of n empty views of one size.
func emptyViews(n, size int) *msgblock.Block {
	views := make([]*msgblock.Block, n)
	for i := range views {
		views[i] = msgblock.New(size)
	}
	return chain(views...)
}

// errNotSocket is the error of a socket's call on a pipe.
func errNotSocket() error {
	if testenv.OnWine() {
		return syscall.EOPNOTSUPP
	}
	return syscall.ENOTSOCK
}
