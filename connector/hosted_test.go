package connector_test

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"runtime/debug"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

// An ownLoop is an engine on a loop that the test's goroutine runs. Its callbacks share
// state with that goroutine without a lock, so the race detector sees any that strays.
type ownLoop struct {
	*testing.T
	loop      enginetest.UserLoop
	engine    *svc.Engine
	goroutine string
	calls     map[string]int
	errs      map[string]error
}

const ownPostLimit = 16

func goroutineID() string { return strings.Fields(string(debug.Stack()))[1] }

func eachOwnLoop(t *testing.T, test func(o *ownLoop)) {
	cfg := svc.Config{Logger: slog.New(slog.DiscardHandler)}
	run := func(t *testing.T, loop enginetest.UserLoop, engine *svc.Engine, err error) {
		defer func() { _ = loop.Close() }()
		require.NoError(t, err)
		test(&ownLoop{t, loop, engine, goroutineID(), map[string]int{}, map[string]error{}})
	}
	t.Run("reactor", func(t *testing.T) {
		r, err := reactor.New(reactor.Config{PostLimit: ownPostLimit})
		require.NoError(t, err)
		engine, err := svc.StartOn(cfg, r)
		run(t, r, engine, err)
	})
	t.Run("proactor", func(t *testing.T) {
		p, err := proactor.New(proactor.Config{PostLimit: ownPostLimit})
		require.NoError(t, err)
		engine, err := svc.StartOn(cfg, p)
		run(t, p, engine, err)
	})
}

func (o *ownLoop) record(name string, err error) {
	assert.Equal(o, o.goroutine, goroutineID(), "the goroutine of %s", name)
	o.calls[name]++
	o.errs[name] = err
}

func (o *ownLoop) done(name string) func(*svc.Conn, error) {
	return func(_ *svc.Conn, err error) { o.record(name, err) }
}

func (o *ownLoop) runUntil(reached func() bool) {
	o.Helper()
	for ctx := wait.Context(o); !reached(); {
		require.NoError(o, ctx.Err(), "calls: %v", o.calls)
		_, err := o.loop.RunOnce(10 * time.Millisecond)
		require.NoError(o, err)
	}
}

// await runs the loop until name has been called, and returns its error.
func (o *ownLoop) await(name string) error {
	o.Helper()
	o.runUntil(func() bool { return o.calls[name] > 0 })
	return o.errs[name]
}

func (o *ownLoop) runUntilClosed(done <-chan struct{}) {
	o.Helper()
	o.runUntil(func() bool {
		select {
		case <-done:
			return true
		default:
			return false
		}
	})
}

func (o *ownLoop) fillPosts() {
	for range ownPostLimit {
		_ = o.loop.Post(func() {})
	}
	require.ErrorIs(o, o.loop.Post(func() {}), reactor.ErrPostLimit)
}

func (o *ownLoop) connector() *connector.Connector {
	return newConnector(o.T, o.engine, connector.Config{Control: func(int) error { o.record("Control", nil); return nil }})
}

// byName replaces the IP address with a name, which the connector has to look up.
func byName(address string) string { return strings.Replace(address, "127.0.0.1", "server.test", 1) }

func TestOwnLoopRunsTheCallbacksOfBothEnds(t *testing.T) {
	eachOwnLoop(t, func(o *ownLoop) {
		a, err := acceptor.Listen(o.engine, enginetest.Loopback, nil, acceptor.Config{
			Manual: true, Validate: func(_, _ inetaddr.Addr) bool { o.record("Validate", nil); return true },
		})
		require.NoError(o, err)
		a.AcceptOnce(o.Context(), svc.BaseHandler{}).AfterDone(o.done("accepted"))
		attempt := o.connector().Begin(o.Context(), "tcp", byName(a.Addr().String()), svc.BaseHandler{}, o.done("connected"))
		require.NoError(o, errors.Join(o.await("accepted"), o.await("connected")))
		assert.Equal(o, map[string]int{"Control": 1, "Validate": 1, "accepted": 1, "connected": 1}, o.calls)

		conn, err := attempt.Wait(o.Context())
		require.NoError(o, err)
		require.NoError(o, errors.Join(a.Close(), conn.Close()))
		o.runUntilClosed(a.Done())
	})
}

func TestOwnLoopHearsOfFailuresEvenAtItsPostLimit(t *testing.T) {
	eachOwnLoop(t, func(o *ownLoop) {
		ctx, cancel := context.WithCancel(o.Context())
		once, err := acceptor.ListenOnce(ctx, o.engine, enginetest.Loopback, svc.BaseHandler{}, acceptor.Config{})
		require.NoError(o, err)
		once.AfterDone(o.done("once"))
		o.fillPosts()
		cancel()
		wait.For(o, once.Done())
		c := o.connector()
		c.Begin(o.Context(), "udp", "", svc.BaseHandler{}, o.done("invalid"))
		c.Begin(o.Context(), "tcp", byName(refusedAddr(o.T)), svc.BaseHandler{}, o.done("refused"))
		c.BeginAdopt(o.Context(), nil, svc.BaseHandler{}, o.done("adopt"))
		c.BeginMaintain(o.Context(), "tcp", "", nil, connector.Backoff{}, func(err error) { o.record("maintain", err) })
		assert.Empty(o, o.calls)
		assert.ErrorIs(o, o.await("once"), context.Canceled)
		assert.ErrorContains(o, o.await("invalid"), "unknown network")
		assert.ErrorIs(o, o.await("refused"), syscall.ECONNREFUSED)
		assert.ErrorContains(o, o.await("adopt"), "nil connection")
		assert.ErrorContains(o, o.await("maintain"), "nil handler")
	})
}

func TestDoneThatFindsNoLoopComesAfterTheEngineHasStopped(t *testing.T) {
	eachOwnLoop(t, func(o *ownLoop) {
		o.fillPosts()
		errs := make(chan error, 1)
		o.connector().Begin(o.Context(), "udp", "", svc.BaseHandler{}, func(_ *svc.Conn, err error) {
			select {
			case <-o.engine.Done():
			default:
				o.record("done", err)
			}
			errs <- err
		})
		require.NoError(o, o.loop.Close())
		assert.ErrorContains(o, wait.For(o, errs), "unknown network")
	})
}

func TestBeginAdoptOnOwnLoop(t *testing.T) {
	eachOwnLoop(t, func(o *ownLoop) {
		original := enginetest.Dial(o, echoServer(o.T, o.engine, acceptor.Config{}))
		p := newRecorder()
		p.open = func(c *svc.Conn) error { _, err := c.Write([]byte("ping")); return err }
		o.connector().BeginAdopt(o.Context(), original, p, o.done("adopted"))
		assert.ErrorIs(o, original.Close(), net.ErrClosed)
		require.NoError(o, o.await("adopted"))
		o.runUntil(func() bool { return len(p.input) > 0 })
		assert.Equal(o, "ping", <-p.input)
	})
}

func TestBeginMaintainOnOwnLoopReconnectsUntilCancelled(t *testing.T) {
	eachOwnLoop(t, func(o *ownLoop) {
		ctx, cancel := context.WithCancel(o.Context())
		defer cancel()
		var last *recorder
		o.connector().BeginMaintain(ctx, "tcp", byName(echoServer(o.T, o.engine, acceptor.Config{}).String()), func() svc.Handler {
			if o.record("newHandler", nil); last != nil {
				assert.Len(o, last.closed, 1)
			}
			last = newRecorder()
			if last.open = (*svc.Conn).Close; o.calls["newHandler"] == 3 {
				last.open = func(c *svc.Conn) error { return c.Post(func() error { cancel(); return nil }) }
			}
			return last
		}, connector.Backoff{Min: time.Millisecond, OnRetry: func(cause error, _ time.Duration) { o.record("OnRetry", cause) }},
			func(err error) { o.record("done", err) })
		assert.ErrorIs(o, o.await("done"), context.Canceled)
		assert.Len(o, last.closed, 1)
		assert.Equal(o, map[string]int{"newHandler": 3, "Control": 3, "OnRetry": 2, "done": 1}, o.calls)
	})
}

func TestBeginMaintainEndsWithItsCallbacksPanic(t *testing.T) {
	eachOwnLoop(t, func(o *ownLoop) {
		c, addr := o.connector(), refusedAddr(o.T)
		c.BeginMaintain(o.Context(), "tcp", addr, func() svc.Handler { panic("in newHandler") }, connector.Backoff{},
			func(err error) { o.record("first", err) })
		c.BeginMaintain(o.Context(), "tcp", addr, enginetest.NewEcho, connector.Backoff{OnRetry: func(error, time.Duration) { panic("in OnRetry") }},
			func(err error) { o.record("second", err); panic("in done") })
		assert.ErrorContains(o, o.await("first"), "in newHandler")
		assert.ErrorContains(o, o.await("second"), "in OnRetry")
		o.engine.Drain()
		o.runUntilClosed(o.engine.Done())
	})
}

func TestOwnLoopHearsOfTheEnginesEnd(t *testing.T) {
	for name, stop := range map[string]func(*ownLoop){
		"Drain": func(o *ownLoop) { o.engine.Drain() },
		"Close": func(o *ownLoop) { _ = o.engine.Close() },
		"loop":  func(o *ownLoop) { _ = o.loop.Close(); wait.For(o, o.engine.Done()) },
	} {
		t.Run(name, func(t *testing.T) {
			eachOwnLoop(t, func(o *ownLoop) {
				c, p := o.connector(), newRecorder()
				p.open = func(*svc.Conn) error { o.record("open", nil); return nil }
				backoff := connector.Backoff{Min: time.Hour, OnRetry: func(cause error, _ time.Duration) { o.record("OnRetry", cause) }}
				c.BeginMaintain(o.Context(), "tcp", refusedAddr(o.T), enginetest.NewEcho, backoff, func(err error) { o.record("waiting", err) })
				c.BeginMaintain(o.Context(), "tcp", echoServer(o.T, o.engine, acceptor.Config{}).String(), func() svc.Handler { return p }, backoff,
					func(err error) { o.record("connected", err) })
				_, client := enginetest.TLS(o)
				newConnector(o.T, o.engine, connector.Config{TLS: client}).
					Begin(o.Context(), "tcp", silentListener(o.T).Addr().String(), svc.BaseHandler{}, o.done("handshaking"))
				once, err := acceptor.ListenOnce(o.Context(), o.engine, enginetest.Loopback, svc.BaseHandler{}, acceptor.Config{})
				require.NoError(o, err)
				once.AfterDone(o.done("once"))
				require.NoError(o, o.await("open"))
				require.Error(o, o.await("OnRetry"))

				stop(o)
				o.runUntilClosed(o.engine.Done())
				for _, name := range []string{"waiting", "connected", "handshaking", "once"} {
					assert.ErrorIs(o, o.errs[name], svc.ErrStopped, name)
					assert.Equal(o, 1, o.calls[name], name)
				}
			})
		})
	}
}
