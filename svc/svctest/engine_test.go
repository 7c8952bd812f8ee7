package svctest_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/svctest"
)

func TestEachLimitRunsOutAtItsInstant(t *testing.T) {
	const limit = time.Hour
	for name, test := range map[string]struct {
		cfg          svc.ConnConfig
		stall, close bool
		cause, seen  error
	}{
		"idle":   {cfg: svc.ConnConfig{IdleTimeout: limit}, cause: svc.ErrIdleTimeout, seen: io.EOF},
		"read":   {cfg: svc.ConnConfig{ReadTimeout: limit}, cause: svc.ErrReadTimeout, seen: io.EOF},
		"write":  {cfg: svc.ConnConfig{WriteTimeout: limit}, stall: true, cause: svc.ErrWriteTimeout, seen: syscall.ECONNRESET},
		"linger": {cfg: svc.ConnConfig{Linger: limit}, stall: true, close: true, cause: svc.ErrLinger, seen: syscall.ECONNRESET},
	} {
		t.Run(name, func(t *testing.T) {
			e := newEngine(t)
			p := e.Connect(new(recorder), test.cfg)
			if e.Advance(limit / 3); test.stall {
				p.Stall()
			}
			if p.Send("x"); test.close {
				require.NoError(t, p.Conn().Close())
			}
			e.Advance(limit - 1)
			require.ErrorIs(t, p.Cause(), svctest.ErrOpen)
			e.Advance(1)
			assert.ErrorIs(t, p.Cause(), test.cause)
			assert.ErrorIs(t, p.ReadErr(), test.seen)
		})
	}
}

func TestSlowReaderPutsTheWriteTimeoutOff(t *testing.T) {
	e := newEngine(t)
	p := e.Connect(new(recorder), svc.ConnConfig{WriteTimeout: time.Minute})
	p.Stall()
	p.Send("0123456789")
	for range 5 {
		e.Advance(59 * time.Second)
		p.StallAfter(1)
	}
	assert.Equal(t, "01234", p.Output())
	assert.False(t, p.Closed())
}

func TestFirstReadAndItsOpenTimeout(t *testing.T) {
	e, closes := newEngine(t), 0
	cfg := svc.ServiceConfig{
		NewHandler: func() svc.Handler { return shouter{} }, FirstRead: true,
		Closed: func(*svc.Conn, error) { closes++ },
	}
	talker, silent := e.ConnectService(cfg), e.ConnectService(cfg)
	talker.Send("hi")
	e.Advance(10 * time.Second)
	assert.Equal(t, "HI", talker.Output())
	assert.ErrorIs(t, silent.Cause(), svc.ErrOpenTimeout)
	assert.Equal(t, 1, closes)
}

func TestBufferDelay(t *testing.T) {
	e := newEngine(t)
	p := e.Connect(shouter{}, svc.ConnConfig{BufferDelay: time.Second})
	p.Send("a")
	e.Advance(time.Second - 1)
	assert.Empty(t, p.Output())
	e.Advance(1)
	assert.Equal(t, "A", p.Output())
}

func TestTimersFireAtTheirOwnInstants(t *testing.T) {
	e := newEngine(t)
	c := e.Connect(shouter{}, svc.ConnConfig{}).Conn()
	var fired []string
	note := func(name string) { fired = append(fired, name+" "+e.Elapsed().String()) }
	_, err := c.Schedule(time.Second, 2*time.Second, func() error {
		note("tick")
		return nil
	})
	require.NoError(t, err)
	moved := c.Loop().AfterFunc(time.Hour, func() { note("moved") })
	c.Loop().AfterFunc(2*time.Second, func() { moved.Reset(2*time.Second, 0) })
	e.Advance(6 * time.Second)
	require.NoError(t, c.Close())
	e.Advance(time.Hour)
	assert.Equal(t, []string{"tick 1s", "tick 3s", "moved 4s", "tick 5s"}, fired)
}

func TestDrainEndsWithTheLastConnection(t *testing.T) {
	e := newEngine(t)
	idle, owed := e.Connect(shouter{}, svc.ConnConfig{}), e.Connect(shouter{}, svc.ConnConfig{})
	owed.Stall()
	owed.Send("a")
	e.Drain()
	assert.NoError(t, idle.Cause())
	assert.False(t, stopped(e))
	owed.Unstall()
	assert.Equal(t, "A", owed.Output())
	assert.NoError(t, owed.Cause())
	assert.True(t, stopped(e))
	assert.ErrorIs(t, panicError(func() { e.Connect(shouter{}, svc.ConnConfig{}) }), svc.ErrStopped)
}

func TestCloseStopsEveryConnection(t *testing.T) {
	e := newEngine(t)
	p := e.Connect(shouter{}, svc.ConnConfig{})
	e.Close()
	assert.ErrorIs(t, p.Cause(), svc.ErrStopped)
	assert.True(t, stopped(e))
}

// A failed require in a callback calls runtime.Goexit.
func TestGoexitInACallbackEndsTheCallerAndStopsTheEngine(t *testing.T) {
	e := newEngine(t)
	p := e.Connect(&recorder{input: func(*svc.Conn, string) error {
		runtime.Goexit()
		return nil
	}}, svc.ConnConfig{})
	returned := make(chan bool)
	go func() {
		defer close(returned)
		p.Send("x")
		returned <- true
	}()
	assert.False(t, <-returned)
	assert.ErrorIs(t, p.Cause(), svc.ErrStopped)
	assert.True(t, stopped(e))
}

func TestWorkersAnswerInOrderBeforeTheClose(t *testing.T) {
	e, ctx := newEngine(t), wait.Context(t)
	workers := svc.NewWorkers(4, func(_ context.Context, c *svc.Conn, b *msgblock.Block) error { return c.Send(b) })
	defer workers.Close()
	p := e.Connect(offloader{workers: workers}, svc.ConnConfig{Framing: frame.LF(), HighWater: 1 << 10})
	input := strings.Repeat("one\ntwo\nthree\n", 500)
	p.Send(input)
	p.CloseWrite()
	output, err := p.Receive(ctx, len(input)+1)
	assert.Equal(t, io.EOF, err)
	assert.Equal(t, input, output)
	require.NoError(t, e.Wait(ctx, p.Closed))
	assert.Zero(t, e.Elapsed())
}

func TestNetConnOnAGoroutine(t *testing.T) {
	e, ctx := newEngine(t), wait.Context(t)
	p := e.Connect(svc.NewNetHandler(func(n *svc.NetConn) {
		go func() {
			_, _ = io.Copy(n, n)
			_ = n.Close()
		}()
	}), svc.ConnConfig{})
	p.StallAfter(2)
	p.Send("hello")
	p.CloseWrite()
	first, err := p.Receive(ctx, 2)
	require.NoError(t, err)
	p.Unstall()
	require.NoError(t, e.Wait(ctx, p.Closed))
	assert.Equal(t, "hello", first+p.Output())
	assert.NoError(t, p.Cause())
}

func TestSendFileOfAnOSFile(t *testing.T) {
	p := newEngine(t).Connect(shouter{}, svc.ConnConfig{})
	content, name := strings.Repeat("0123456789", 60_000), filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(name, []byte(content), 0o600))
	file, err := os.Open(name)
	require.NoError(t, err)
	defer func() { _ = file.Close() }()
	require.NoError(t, p.Conn().SendFile(file, 0, int64(len(content)), nil))
	output, err := p.Receive(wait.Context(t), len(content))
	require.NoError(t, err)
	assert.True(t, output == content)
}

func TestReceiveReturnsWhatCameWhenItsContextEnds(t *testing.T) {
	p := newEngine(t).Connect(shouter{}, svc.ConnConfig{})
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	p.Send("a")
	output, err := p.Receive(ctx, 2)
	assert.Equal(t, "A", output)
	assert.ErrorIs(t, err, context.Canceled)
}

func TestWhatIsUnsupportedSaysSo(t *testing.T) {
	e := newEngine(t)
	c := e.Connect(shouter{}, svc.ConnConfig{}).Conn()
	cfg := svc.ServiceConfig{NewHandler: func() svc.Handler { return shouter{} }}
	service, err := svc.NewService(e.Engine(), cfg)
	require.NoError(t, err)
	_, adoptErr := service.Adopt(-1, inetaddr.Addr{})
	_, registerErr := c.Loop().RegisterFD(-1, reactor.Input, new(reactor.BaseHandler))
	cfg.TLS = &tls.Config{Certificates: make([]tls.Certificate, 1)}
	for name, err := range map[string]error{
		"Adopt": adoptErr, "RegisterFD": registerErr,
		"Control":  c.Control(func(int) error { return nil }),
		"StartTLS": c.StartTLS(cfg.TLS),
		"TLS":      panicError(func() { e.ConnectService(cfg) }),
		"Loops":    panicError(func() { svctest.NewEngine(svc.Config{Loops: 2}) }),
	} {
		assert.ErrorIs(t, err, errors.ErrUnsupported, name)
	}
}

func TestMistakesPanic(t *testing.T) {
	for want, mistake := range map[string]func(*svctest.Engine, *svctest.Peer){
		"after the peer's CloseWrite": func(_ *svctest.Engine, p *svctest.Peer) { p.CloseWrite(); p.Send("x") },
		"negative time":               func(e *svctest.Engine, _ *svctest.Peer) { e.Advance(-1) },
		"negative count":              func(_ *svctest.Engine, p *svctest.Peer) { p.StallAfter(-1) },
		"used by a callback": func(e *svctest.Engine, p *svctest.Peer) {
			p.Conn().Loop().AfterFunc(0, func() { p.Send("x") })
			e.Settle()
		},
		"still busy": func(e *svctest.Engine, p *svctest.Peer) {
			var timer *reactor.Timer
			timer = p.Conn().Loop().AfterFunc(0, func() { timer.Reset(0, 0) })
			e.Settle()
		},
		"256 MiB": func(e *svctest.Engine, p *svctest.Peer) {
			_ = p.Conn().Send(hugeBlock())
			e.Settle()
		},
	} {
		t.Run(want, func(t *testing.T) {
			e := newEngine(t)
			defer func() { assert.Contains(t, recover(), want) }()
			mistake(e, e.Connect(shouter{}, svc.ConnConfig{}))
		})
	}
}

func stopped(e *svctest.Engine) bool {
	select {
	case <-e.Engine().Done():
		return true
	default:
		return false
	}
}

// panicError returns the error that f panics with, or nil.
func panicError(f func()) (err error) {
	defer func() { err, _ = recover().(error) }()
	f()
	return nil
}

// hugeBlock returns more bytes than a peer keeps, without touching their memory.
func hugeBlock() *msgblock.Block {
	const size = 256<<20 + 1
	b := msgblock.New(size)
	_ = b.AdvanceWrite(size) // that is its space
	return b
}
