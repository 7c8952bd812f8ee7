package connector_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestContextLimitsOnlyTheAttempt(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		addr := echoServer(t, engine, acceptor.Config{})
		for _, form := range []string{"127.0.0.1:%d", ":%d", "%d", "0.0.0.0:%d", "[::ffff:127.0.0.1]:%d", "server.test:%d"} {
			ctx, cancel := context.WithCancel(t.Context())
			p := newRecorder()
			attempt := newConnector(t, engine, connector.Config{}).Begin(ctx, "tcp", fmt.Sprintf(form, addr.Port()), p, nil)
			conn, err := attempt.Wait(wait.Context(t))
			cancel()
			require.NoError(t, err, form)
			attempt.Cancel()
			assert.True(t, p.opened.Load())
			assert.Equal(t, addr, conn.RemoteAddr())
			p.requireEcho(t, conn)
			again, err := attempt.Wait(ctx)
			assert.NoError(t, err)
			assert.Same(t, conn, again)
		}
	})
}

func TestFailureNamesItsCauseAndLeaksNothing(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		nobody := refusedAddr(t)
		before := leakcheck.Descriptors()
		for _, c := range []struct{ network, address, cause string }{
			{"tcp", nobody, "connection refused"},
			{"udp", nobody, "unknown network"},
			{"tcp6", nobody, "no address suits"},
			{"tcp", "", "malformed"},
			{"tcp", "server.test", "server.test"},
			{"tcp", "127.0.0.1:65536", "65536"},
			{"unix", "", "path must"},
			{"unix", "/nowhere\x00x", "path must"},
			{"unix", "/" + strings.Repeat("x", 200), "path must"},
			{"unix", "/nowhere/at/all", syscall.ENOENT.Error()},
		} {
			if c.cause == syscall.ENOENT.Error() && testenv.OnWine() {
				c.cause = "address family" // Wine has no AF_UNIX
			}
			p := newRecorder()
			conn, err := newConnector(t, engine, connector.Config{}).Connect(t.Context(), c.network, c.address, p)
			assert.Nil(t, conn)
			assert.ErrorContains(t, err, c.cause)
			assert.ErrorContains(t, err, c.address)
			assert.NotContains(t, err.Error(), "panic")
			assert.False(t, p.opened.Load())
			assert.Empty(t, p.closed)
		}
		_, err := dial(t, engine, connector.Config{Control: func(int) error { return io.ErrNoProgress }}, "tcp", nobody)
		assert.ErrorIs(t, err, io.ErrNoProgress)
		_, err = dial(t, engine, connector.Config{Control: func(int) error { panic("bug") }}, "tcp", nobody)
		assert.ErrorAs(t, err, new(*svc.PanicError))
		_, err = newConnector(t, engine, connector.Config{}).Connect(t.Context(), "tcp", nobody, nil)
		assert.ErrorContains(t, err, "nil handler")
		assert.Subset(t, before, leakcheck.Descriptors())

		for _, cfg := range []connector.Config{{Timeout: -1}, {Stagger: -1}, {Conn: svc.ConnConfig{HighWater: -1}}} {
			_, err := connector.New(engine, cfg)
			assert.ErrorContains(t, err, "negative")
		}
		_, err = connector.New(nil, connector.Config{})
		assert.ErrorContains(t, err, "nil engine")
	})
}

func TestHandlerThatFailsToOpenGetsHandleClose(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		addr := echoServer(t, engine, acceptor.Config{}).String()
		for cause, open := range map[string]func(*svc.Conn) error{
			"unwelcome":        func(*svc.Conn) error { return errors.New("unwelcome") },
			"before it opened": func(*svc.Conn) error { return io.EOF },
			"bug":              func(*svc.Conn) error { panic("bug") },
		} {
			p := newRecorder()
			p.open = open
			_, err := newConnector(t, engine, connector.Config{}).Connect(wait.Context(t), "tcp", addr, p)
			assert.ErrorContains(t, err, cause)
			_ = wait.For(t, p.closed)
		}
	})
}

func TestDoneComesBetweenHandleOpenAndInput(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		p, state := newRecorder(), make(chan string, 1)
		p.open = func(c *svc.Conn) error { _, err := io.WriteString(c, "early"); return err }
		addr := echoServer(t, engine, acceptor.Config{}).String()
		newConnector(t, engine, connector.Config{}).Begin(t.Context(), "tcp", addr, p, func(c *svc.Conn, err error) {
			state <- fmt.Sprint(c != nil, err, p.opened.Load(), len(p.input))
		})
		assert.Equal(t, "true <nil> true 0", wait.For(t, state))
		assert.Equal(t, "early", wait.For(t, p.input))
	})
}

func TestDoneIsNeverCalledInsideBegin(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		c := newConnector(t, engine, connector.Config{})
		begin := func(ctx context.Context, network string) error {
			returned, outcome := make(chan struct{}), make(chan error, 1)
			c.Begin(ctx, network, refusedAddr(t), svc.BaseHandler{}, func(_ *svc.Conn, err error) {
				<-returned
				outcome <- err
				panic("and this harms nothing")
			})
			close(returned)
			return wait.For(t, outcome)
		}
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		assert.ErrorIs(t, begin(t.Context(), "tcp"), syscall.ECONNREFUSED)
		assert.ErrorIs(t, begin(ended, "tcp"), context.Canceled)
		assert.ErrorAs(t, begin(t.Context(), "udp"), new(net.UnknownNetworkError))
		require.NoError(t, engine.Shutdown(wait.Context(t)))
		assert.ErrorIs(t, begin(t.Context(), "tcp"), svc.ErrStopped)
	})
}

func TestHooksMayStopTheEngine(t *testing.T) {
	for _, hook := range []string{"Resolver", "Control", "HandleOpen", "done"} {
		t.Run(hook, func(t *testing.T) {
			eachStop(t, func(t *testing.T, engine *svc.Engine, stop func()) {
				reach := func(from string) error {
					if from == hook {
						stop()
					}
					return nil
				}
				c := newConnector(t, engine, connector.Config{
					Control: func(int) error { return reach("Control") },
					Resolver: resolver(func(context.Context, string) ([]netip.Addr, error) {
						return []netip.Addr{enginetest.Loopback.IP()}, reach("Resolver")
					}),
				})
				p, outcome := newRecorder(), make(chan error, 1)
				p.open = func(*svc.Conn) error { return reach("HandleOpen") }
				_, port, _ := net.SplitHostPort(silentListener(t).Addr().String())
				c.Begin(t.Context(), "tcp", "server.test:"+port, p, func(_ *svc.Conn, err error) {
					outcome <- errors.Join(err, reach("done"))
				})
				if err := wait.For(t, outcome); hook == "done" {
					assert.NoError(t, err)
				} else {
					assert.ErrorIs(t, err, svc.ErrStopped)
				}
				require.NoError(t, engine.Wait(wait.Context(t)))
				assert.Equal(t, p.opened.Load(), len(p.closed) == 1)
			})
		})
	}
}

func TestSlowControlDelaysNeitherTimeoutNorLoops(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		outcome, timedOut := make(chan error, 1), make(chan error, 1)
		c := newConnector(t, engine, connector.Config{Timeout: time.Millisecond, Control: func(int) error {
			timedOut <- wait.For(t, outcome)
			return nil
		}})
		p := newRecorder()
		_, err := c.Begin(t.Context(), "tcp", silentListener(t).Addr().String(), p, func(_ *svc.Conn, err error) { outcome <- err }).Wait(t.Context())
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Equal(t, err, <-timedOut)
		require.NoError(t, engine.Shutdown(wait.Context(t)))
		assert.False(t, p.opened.Load())
	})
}

func TestDialsRacedAgainstCancelEndOnceAndTruly(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		c, addr := newConnector(t, engine, connector.Config{}), echoServer(t, engine, acceptor.Config{}).String()
		dials := testenv.Size(1000)
		var outcomes atomic.Int32
		for i := range dials {
			p := newRecorder()
			attempt := c.Begin(t.Context(), "tcp", addr, p, func(*svc.Conn, error) { outcomes.Add(1) })
			for start := time.Now(); time.Since(start) < time.Duration(i%100)*time.Microsecond; {
				continue
			}
			attempt.Cancel()
			conn, err := attempt.Wait(wait.Context(t))
			if err == nil {
				p.requireEcho(t, conn)
				conn.Abort()
			} else {
				require.ErrorIs(t, err, context.Canceled)
			}
			if p.opened.Load() {
				require.ErrorIs(t, wait.For(t, p.closed), svc.ErrAborted)
			}
		}
		require.NoError(t, engine.Shutdown(wait.Context(t)))
		assert.EqualValues(t, dials, outcomes.Load())
	})
}

func TestDialsRacedAgainstTheEnginesEndSaySo(t *testing.T) {
	eachStop(t, func(t *testing.T, engine *svc.Engine, stop func()) {
		c, addr := newConnector(t, engine, connector.Config{}), silentListener(t).Addr().String()
		var dialers, outcomes sync.WaitGroup
		for i := range 4 {
			dialers.Go(func() {
				for j := range 20 {
					outcomes.Add(1)
					c.Begin(t.Context(), "tcp", addr, svc.BaseHandler{}, func(_ *svc.Conn, err error) {
						defer outcomes.Done()
						assert.True(t, err == nil || errors.Is(err, svc.ErrStopped), err)
					})
					if i == 0 && j == 10 {
						stop()
					}
				}
			})
		}
		dialers.Wait()
		outcomes.Wait()
		require.NoError(t, engine.Wait(wait.Context(t)))
	})
}

func TestAdoptTakesOverEitherEnd(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		c, l := newConnector(t, engine, connector.Config{}), silentListener(t)
		dialled := enginetest.Dial(t, inetaddr.MustParse(l.Addr().String()))
		accepted, err := l.Accept()
		require.NoError(t, err)
		_, err = io.WriteString(dialled, "before")
		require.NoError(t, err)

		_, err = c.Adopt(t.Context(), accepted, enginetest.Echo{})
		require.NoError(t, err)
		p := newRecorder()
		conn, err := c.Adopt(t.Context(), dialled, p)
		require.NoError(t, err)
		assert.ErrorIs(t, dialled.Close(), net.ErrClosed)
		assert.Equal(t, l.Addr().String(), conn.RemoteAddr().String())
		assert.Equal(t, "before", wait.For(t, p.input))
		p.requireEcho(t, conn)
	})
}

func TestFailedAdoptClosesTheOriginal(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		c := newConnector(t, engine, connector.Config{})
		refused := func(cause string, conn net.Conn) {
			_, err := c.Adopt(t.Context(), conn, svc.BaseHandler{})
			assert.ErrorContains(t, err, cause)
			if conn != nil {
				assert.Error(t, conn.SetDeadline(time.Time{}), "it is still open")
			}
		}
		refused("nil connection", nil)
		pipe, _ := net.Pipe()
		refused("no descriptor", pipe)
		udp, err := net.ListenUDP("udp", enginetest.Loopback.UDPAddr())
		require.NoError(t, err)
		refused("not a stream", udp)
		engine.Drain()
		refused("engine has stopped", enginetest.Dial(t, inetaddr.MustParse(silentListener(t).Addr().String())))
	})
}

func TestLookupEndsWithItsAttempt(t *testing.T) {
	enginetest.EachWith(t, svc.Config{Loops: 1}, func(t *testing.T, engine *svc.Engine) {
		asked := make(chan context.Context, 1)
		c := newConnector(t, engine, connector.Config{Resolver: resolver(func(ctx context.Context, _ string) ([]netip.Addr, error) {
			asked <- ctx
			<-ctx.Done()
			return nil, errors.New("too late")
		})})
		addr := echoServer(t, engine, acceptor.Config{})
		for _, end := range []struct {
			do    func(*connector.Attempt)
			cause error
		}{
			{(*connector.Attempt).Cancel, context.Canceled},
			{func(*connector.Attempt) { engine.Drain() }, svc.ErrStopped},
		} {
			begun := make(chan *connector.Attempt, 1)
			require.NoError(t, engine.Loops()[0].Post(func() {
				begun <- c.Begin(t.Context(), "tcp", "server.test:1", svc.BaseHandler{}, nil)
			}))
			attempt, lookup := wait.For(t, begun), wait.For(t, asked)
			enginetest.RoundTrip(t, enginetest.Dial(t, addr), "the loop is free")
			end.do(attempt)
			_, err := attempt.Wait(wait.Context(t))
			assert.ErrorIs(t, err, end.cause)
			wait.For(t, lookup.Done())
		}
		require.NoError(t, engine.Wait(wait.Context(t)))
	})
}

func TestResolverFailuresReachTheCaller(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		for cause, r := range map[string]resolver{
			"no such name": func(context.Context, string) ([]netip.Addr, error) { return nil, errors.New("no such name") },
			"bug":          func(context.Context, string) ([]netip.Addr, error) { panic("bug") },
			"server.test":  resolveTo(),
		} {
			_, err := dial(t, engine, connector.Config{Resolver: r}, "tcp", "server.test:1")
			assert.ErrorContains(t, err, cause)
		}
	})
}
