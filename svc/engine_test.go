package svc_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

func TestShutdownSendsWhatIsOwedAndRefusesTheRest(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{}, h)
		r.congest(c)
		r.Engine.Drain()
		service, err := svc.NewService(r.Engine, svc.ServiceConfig{NewHandler: enginetest.NewEcho})
		require.NoError(r, err)
		fd, refused := r.SocketPair()
		_, err = service.Adopt(fd, inetaddr.Addr{})
		require.ErrorIs(r, err, svc.ErrStopped)
		_, err = refused.Read(make([]byte, 1))
		require.ErrorIs(r, err, io.EOF)
		p.ExpectLast(string(flood))
		ctx := wait.Context(r)
		require.NoError(r, errors.Join(r.Engine.Shutdown(ctx), r.Engine.Shutdown(ctx), r.Engine.Close()))
		assert.NoError(r, h.cause())
	})
}

func TestShutdownWaitsForAHandlerThatStays(t *testing.T) {
	each(t, func(r *rig) {
		h := echoing()
		var told chan struct{}
		h.shutdown, told = notifier()
		_, p := r.connect(svc.ConnConfig{}, h)
		r.Engine.Drain()
		wait.For(r, told)
		r.Engine.Drain()
		enginetest.RoundTrip(r, p, "still served")
		p.HalfClose()
		require.NoError(r, r.Engine.Wait(wait.Context(r)))
		require.NoError(r, h.cause())
		assert.Empty(r, told, "HandleShutdown came twice")
	})
}

func TestShutdownThatRunsOutOfTimeClosesTheEngine(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{Linger: never}, h)
		r.congest(c)
		ctx, cancel := context.WithTimeout(r.Context(), time.Millisecond)
		defer cancel()
		require.ErrorIs(r, r.Engine.Shutdown(ctx), context.DeadlineExceeded)
		cause := h.cause()
		require.ErrorIs(r, cause, svc.ErrStopped)
		require.ErrorIs(r, cause, svc.ErrUnsent)
		p.ExpectReset()
	})
}

func TestCallbackMayStopTheEngine(t *testing.T) {
	for name, trial := range map[string]struct {
		stop func(*svc.Engine)
		want error
	}{
		"drain": {(*svc.Engine).Drain, nil},
		"close": {func(e *svc.Engine) { _ = e.Close() }, svc.ErrStopped},
	} {
		t.Run(name, func(t *testing.T) {
			eachPlain(t, func(r *rig) {
				h := &probe{open: func(*svc.Conn) error {
					trial.stop(r.Engine)
					return nil
				}}
				r.connect(svc.ConnConfig{}, h)
				require.NoError(r, r.Engine.Wait(wait.Context(r)))
				assert.ErrorIs(r, h.cause(), trial.want)
			})
		})
	}
}

// That is what a failed check of package testing does.
func TestGoexitInACallbackStopsTheEngineInsteadOfHangingIt(t *testing.T) {
	exit := func(*svc.Conn) error {
		runtime.Goexit()
		return nil
	}
	for name, h := range map[string]func() *probe{
		"open":  func() *probe { return &probe{open: exit} },
		"eof":   func() *probe { return &probe{eof: exit} },
		"close": func() *probe { return &probe{close: func(c *svc.Conn) { _ = exit(c) }} },
	} {
		t.Run(name, func(t *testing.T) {
			eachPlain(t, func(r *rig) {
				bystander, culprit := new(probe), h()
				r.connect(svc.ConnConfig{}, bystander)
				_, p := r.connect(svc.ConnConfig{}, culprit)
				_ = p.Close()
				require.NoError(r, r.Engine.Wait(wait.Context(r)))
				require.Error(r, bystander.cause())
				assert.Len(r, culprit.closed, 1)
			})
		})
	}
}

func TestHoldIsToldOnceAndKeepsAShutdownWaiting(t *testing.T) {
	eachPlain(t, func(r *rig) {
		told := 0
		release, err := r.Engine.Hold(func() { told++ })
		require.NoError(r, err)
		early, err := r.Engine.Hold(func() { told += 100 })
		require.NoError(r, err)
		early()
		early()
		r.Engine.Drain()
		r.Engine.Drain()
		assert.Equal(r, 1, told)
		_, err = r.Engine.Hold(nil)
		require.ErrorIs(r, err, svc.ErrStopped)
		ctx, cancel := context.WithTimeout(r.Context(), brief)
		defer cancel()
		require.ErrorIs(r, r.Engine.Wait(ctx), context.DeadlineExceeded)
		release()
		require.NoError(r, r.Engine.Wait(wait.Context(r)))
		assert.NoError(r, r.Engine.Wait(ctx), "a stopped engine outranks an ended context")
	})
}

func TestAutoNamesItsChoiceAndAnyFallback(t *testing.T) {
	engine := enginetest.Start(t, svc.Config{})
	assert.Contains(t, enginetest.Backends(), engine.Backend())
	if engine.Backend() == svc.URing {
		assert.NoError(t, engine.Fallback())
	} else {
		assert.ErrorIs(t, engine.Fallback(), proactor.ErrNoURing)
	}
}

func TestDefaultsAreALoopPerProcessorAndSlogsLogger(t *testing.T) {
	engine, err := svc.Start(svc.Config{})
	require.NoError(t, err)
	assert.Len(t, engine.Loops(), runtime.GOMAXPROCS(0))
	assert.Same(t, slog.Default(), engine.Logger())
	assert.NoError(t, engine.Shutdown(wait.Context(t)))
}

func TestBadConfigurationsAreRefusedByName(t *testing.T) {
	_, err := svc.Start(svc.Config{Loops: -1})
	require.ErrorContains(t, err, "negative")
	engine := enginetest.Start(t, svc.Config{})
	_, err = svc.NewService(engine, svc.ServiceConfig{})
	require.ErrorContains(t, err, "handler function")
	for want, cfg := range map[string]svc.ServiceConfig{
		"negative size":           {Conn: svc.ConnConfig{BufferSize: -1}},
		"negative time":           {Conn: svc.ConnConfig{Linger: -1}},
		"LowWater 9, HighWater 8": {Conn: svc.ConnConfig{LowWater: 9, HighWater: 8}},
		"SendLimit 7":             {Conn: svc.ConnConfig{SendLimit: 7}},
		"no certificate":          {TLS: new(tls.Config)},
		"no ServerName":           {TLS: new(tls.Config), Client: true},
	} {
		cfg.NewHandler = enginetest.NewEcho
		_, err = svc.NewService(engine, cfg)
		assert.ErrorContains(t, err, want)
	}
}

func TestLoggerHearsOfPanicsAndFailures(t *testing.T) {
	var logged strings.Builder
	logger := slog.New(slog.NewTextHandler(&logged, &slog.HandlerOptions{Level: slog.LevelDebug}))
	r := newRig(t, enginetest.Start(t, svc.Config{Logger: logger}))
	h := r.watch(&probe{open: func(*svc.Conn) error { panic("boom") }})
	r.adopt(svc.ServiceConfig{}, h)
	require.Error(t, h.cause())
	require.NoError(t, r.Engine.Shutdown(wait.Context(t)))
	assert.Regexp(t, `ERROR.*panic=boom stack=.*TestLoggerHears.*\n.*DEBUG msg="connection failed"`, logged.String())
}

func TestStatsFollowConnectionsOverTheLoops(t *testing.T) {
	eachPlain(t, func(r *rig) {
		first, second := echoing(), echoing()
		a, p := r.connect(svc.ConnConfig{}, first)
		b, _ := r.connect(svc.ConnConfig{BufferSize: 99}, second)
		assert.ElementsMatch(r, []string{fmt.Sprintf("%p", a.Loop()), fmt.Sprintf("%p", b.Loop())},
			[]string{fmt.Sprintf("%p", r.Engine.Loops()[0]), fmt.Sprintf("%p", r.Engine.Loops()[1])})
		enginetest.RoundTrip(r, p, "12345")
		r.send(b, "123")
		a.Pause()
		r.awaitRounds(a)
		want := svc.Stats{
			Backend: r.Engine.Backend(), Loops: 2, Connections: 2, Adopted: 2, BytesIn: 5, BytesOut: 5, Queued: 3, Pauses: 1,
		}
		assert.Equal(r, want, r.Engine.Stats())
		a.Abort()
		require.NoError(r, r.Engine.Shutdown(wait.Context(r)))
		got := r.Engine.Stats()
		assert.Equal(r, [...]int64{0, 8, 0, 1}, [...]int64{got.Connections, got.BytesOut, got.Queued, got.Errors})
	})
}

// relayToConn sends what it reads from a descriptor.
type relayToConn struct {
	reactor.BaseHandler
	conn *svc.Conn
}

func (h *relayToConn) HandleInput(fd int) error {
	p := make([]byte, 64)
	n, err := sock.Recv(fd, p)
	if err == nil {
		_, err = h.conn.Write(p[:n])
	}
	return err
}

func (*relayToConn) HandleClose(fd int, _ error) { sock.Close(fd) }

func TestOtherWorkSharesALoopWithConnections(t *testing.T) {
	eachPlain(t, func(r *rig) {
		c, p := r.connect(svc.ConnConfig{}, new(probe))
		fd, other := r.SocketPair()
		_, err := c.Loop().RegisterFD(fd, reactor.Input, &relayToConn{conn: c})
		require.NoError(r, err)
		for _, text := range []string{"once", "again"} {
			_, err = io.WriteString(other, text)
			require.NoError(r, err)
			p.Expect(text)
		}
		c.Loop().AfterFunc(time.Millisecond, func() { _, _ = io.WriteString(c, "timer") })
		p.Expect("timer")
		require.NoError(r, r.Engine.Shutdown(wait.Context(r)))
		_, err = other.Read(make([]byte, 1))
		assert.ErrorIs(r, err, io.EOF, "the registration outlived the engine")
	})
}

func TestServiceOnABlockingSocketPair(t *testing.T) {
	each(t, func(r *rig) {
		h, hooks := r.watch(echoing()), make(chan string, 2)
		c, other := r.adopt(svc.ServiceConfig{
			TLS:    r.ServerTLS,
			Opened: func(*svc.Conn) { hooks <- fmt.Sprint("opened ", len(h.opened)) },
			Closed: func(_ *svc.Conn, cause error) { hooks <- fmt.Sprint("closed ", len(h.closed), cause) },
		}, h)
		if r.ClientTLS != nil {
			other = tls.Client(other, r.ClientTLS)
		}
		assert.Zero(r, c.RemoteAddr())
		p := r.Peer(other)
		assert.Equal(r, p.TCP == nil, c.LocalAddr() == inetaddr.Addr{}, "only a pair of TCP sockets has addresses")
		r.congest(c)
		p.Expect(string(flood))
		p.Send("echo")
		p.HalfClose()
		p.ExpectLast("echo")
		assert.Equal(r, "opened 1", wait.For(r, hooks))
		assert.Equal(r, "closed 1 <nil>", wait.For(r, hooks))
	})
}

func TestNilHandlerClosesItsConnection(t *testing.T) {
	eachPlain(t, func(r *rig) {
		closed := make(chan error, 1)
		r.adopt(svc.ServiceConfig{Closed: func(_ *svc.Conn, err error) { closed <- err }}, nil)
		assert.ErrorContains(r, wait.For(r, closed), "returned nil")
	})
}

func TestPeekShowsWhatHandleInputStillGets(t *testing.T) {
	each(t, func(r *rig) {
		h := r.watch(&probe{open: func(c *svc.Conn) error {
			assert.Equal(r, "first", string(c.Peek()))
			return nil
		}})
		r.Dial(r.listen(acceptor.Config{FirstRead: true}, h)).Send("first")
		h.Expect("first")
	})
}

func TestAddressesAndValue(t *testing.T) {
	eachPlain(t, func(r *rig) {
		c, p := r.connect(svc.ConnConfig{}, new(probe))
		assert.Equal(r, p.LocalAddr().String(), c.RemoteAddr().String())
		assert.Equal(r, p.LocalAddr().String(), c.String())
		assert.Equal(r, p.RemoteAddr().String(), c.LocalAddr().String())
		assert.Nil(r, c.TLS())
		assert.Nil(r, c.Value())
		c.SetValue(7)
		assert.Equal(r, 7, c.Value())
		assert.Same(r, errHandler, c.Control(func(int) error { return errHandler }))
	})
}

func TestSocketOptionsOfAcceptedAndDialledConnections(t *testing.T) {
	eachPlain(t, func(r *rig) {
		for _, cfg := range []svc.ConnConfig{{}, {Nagle: true, KeepAlive: -1}} {
			h := r.watch(new(probe))
			dialler, err := connector.New(r.Engine, connector.Config{Conn: cfg})
			require.NoError(r, err)
			dialled, err := dialler.Connect(r.Context(), "tcp", r.listen(acceptor.Config{Conn: cfg}, h).String(), enginetest.Echo{})
			require.NoError(r, err)
			for _, c := range []*svc.Conn{dialled, wait.For(r, h.opened)} {
				require.NoError(r, c.Control(func(fd int) error {
					noDelay, err := testenv.Option(fd, syscall.IPPROTO_TCP, syscall.TCP_NODELAY)
					keepAlive, err2 := testenv.Option(fd, syscall.SOL_SOCKET, syscall.SO_KEEPALIVE)
					assert.Equal(r, cfg.Nagle, noDelay == 0)
					assert.Equal(r, cfg.KeepAlive < 0, keepAlive == 0)
					return errors.Join(err, err2)
				}))
			}
		}
	})
}
