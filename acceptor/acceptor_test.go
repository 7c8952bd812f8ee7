package acceptor_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math"
	"net"
	"sync"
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
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestCloseFreesTheAddressAndSparesConnections(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		addr := enginetest.Loopback
		for range testenv.Size(200) {
			a := listen(t, engine, addr, acceptor.Config{})
			addr = a.Addr()
			require.NotZero(t, addr.Port())
			conn := dialEchoed(t, addr)
			require.NoError(t, errors.Join(a.Close(), a.Close()))
			enginetest.RoundTrip(t, conn, "still here")
			require.NoError(t, conn.Close())
		}
		assert.ErrorIs(t, dialAndRead(addr), testenv.NetRefused)
	})
}

func TestShutdownWaitsForItsOwnConnections(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{})
		conn, other := dialEchoed(t, a.Addr()), dialEchoed(t, listen(t, engine, enginetest.Loopback, acceptor.Config{}).Addr())
		brief, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		defer cancel()
		require.ErrorIs(t, a.Shutdown(brief), context.DeadlineExceeded)
		require.ErrorIs(t, dialAndRead(a.Addr()), testenv.NetRefused)
		enginetest.RoundTrip(t, conn, "still here")
		require.NoError(t, conn.Close())
		require.NoError(t, a.Shutdown(wait.Context(t)))
		assert.NoError(t, a.Shutdown(brief))
		assert.Zero(t, a.Stats().Connections)
		enginetest.RoundTrip(t, other, "not its own")
	})
}

func TestShutdownCountsAConnectionThatIsBeingValidated(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		entered, verdict := make(chan struct{}), make(chan bool, 1)
		defer close(verdict)
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{Validate: func(_, _ inetaddr.Addr) bool {
			close(entered)
			return <-verdict
		}})
		enginetest.Dial(t, a.Addr())
		wait.For(t, entered)
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		require.ErrorIs(t, a.Shutdown(ended), context.Canceled)
		verdict <- false
		require.NoError(t, a.Shutdown(wait.Context(t)))
	})
}

func TestFailedListenNamesItsCauseAndLeaksNothing(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		taken := listen(t, engine, enginetest.Loopback, acceptor.Config{}).Addr()
		before := leakcheck.Descriptors()
		err := listenError(engine, taken, acceptor.Config{})
		assert.ErrorIs(t, err, syscall.EADDRINUSE)
		assert.ErrorContains(t, err, taken.String())
		for cause, cfg := range map[string]acceptor.Config{
			"ConnLimit":      {ConnLimit: -1},
			"Backlog":        {Backlog: -1},
			"negative time":  {Conn: svc.ConnConfig{Linger: -1}},
			"no certificate": {TLS: &tls.Config{}},
			"no such option": {Control: func(int) error { return errors.New("no such option") }},
		} {
			assert.ErrorContains(t, listenError(engine, enginetest.Loopback, cfg), cause)
		}
		assert.Panics(t, func() {
			_ = listenError(engine, enginetest.Loopback, acceptor.Config{Control: func(int) error { panic("bug") }})
		})
		assert.ErrorContains(t, listenError(nil, enginetest.Loopback, acceptor.Config{}), "nil engine")
		_, err = acceptor.Listen(engine, enginetest.Loopback, nil, acceptor.Config{})
		assert.ErrorContains(t, err, "handler")
		assert.Subset(t, before, leakcheck.Descriptors())

		engine.Drain()
		assert.ErrorIs(t, listenError(engine, taken, acceptor.Config{}), svc.ErrStopped)
	})
}

func TestValidateSeesBothAddressesBeforeAnyHandler(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		var calls, handlers atomic.Int32
		seen := make(chan [2]string, 1)
		a, err := acceptor.Listen(engine, enginetest.Loopback, func() svc.Handler {
			handlers.Add(1)
			return enginetest.Echo{}
		}, acceptor.Config{Validate: func(local, remote inetaddr.Addr) bool {
			switch calls.Add(1) {
			case 1:
				return false
			case 2:
				panic("bug")
			}
			seen <- [2]string{local.String(), remote.String()}
			return true
		}})
		require.NoError(t, err)
		assert.ErrorIs(t, dialAndRead(a.Addr()), testenv.NetReset)
		assert.ErrorIs(t, dialAndRead(a.Addr()), testenv.NetReset)
		assert.Zero(t, handlers.Load())
		conn := dialEchoed(t, a.Addr())
		assert.Equal(t, [2]string{conn.RemoteAddr().String(), conn.LocalAddr().String()}, <-seen)
		assert.Equal(t, acceptor.Stats{Connections: 1, Accepted: 1, Rejected: 2}, a.Stats())
	})
}

func TestConnLimitResetsUntilThereIsRoom(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{ConnLimit: 2})
		first, second := dialEchoed(t, a.Addr()), dialEchoed(t, a.Addr())
		assert.ErrorIs(t, dialAndRead(a.Addr()), testenv.NetReset)
		enginetest.RoundTrip(t, second, "undisturbed")
		require.NoError(t, first.Close())
		wait.Until(t, func() bool { return a.Stats().Connections == 1 })
		dialEchoed(t, a.Addr())
		assert.Equal(t, acceptor.Stats{Connections: 2, Accepted: 3, OverLimit: 1}, a.Stats())
	})
}

func TestSuspendLeavesConnectionsInTheBacklog(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{})
		a.Suspend()
		a.Suspend()
		conn := enginetest.Dial(t, a.Addr())
		runLoopRounds(t, engine)
		assert.Zero(t, a.Stats().Accepted)
		a.Resume()
		enginetest.RoundTrip(t, conn, "at last")
		require.NoError(t, a.Close())
		a.Resume()
		a.Permit(1)
		assert.ErrorIs(t, dialAndRead(a.Addr()), testenv.NetRefused)
	})
}

func TestManualTakesOnlyWhatIsPermitted(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		var calls atomic.Int32
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{
			Manual: true, Validate: func(_, _ inetaddr.Addr) bool { return calls.Add(1) > 1 },
		})
		var conns []net.Conn
		for range 5 {
			conns = append(conns, enginetest.Dial(t, a.Addr()))
		}
		a.Permit(-1)
		runLoopRounds(t, engine)
		assert.Zero(t, a.Stats())
		a.Permit(2)
		wait.Until(t, func() bool { return a.Stats().Accepted >= 2 })
		runLoopRounds(t, engine)
		assert.Equal(t, acceptor.Stats{Connections: 2, Accepted: 2, Rejected: 1}, a.Stats())
		a.Permit(math.MaxInt)
		a.Permit(math.MaxInt)
		enginetest.RoundTrip(t, conns[4], "last")
	})
}

func TestFirstReadComesBeforeTheHandler(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		first := make(chan string, 3)
		a, err := acceptor.Listen(engine, enginetest.Loopback, onOpen(func(c *svc.Conn) error {
			first <- string(c.Peek())
			return nil
		}), acceptor.Config{FirstRead: true})
		require.NoError(t, err)
		require.NoError(t, enginetest.Dial(t, a.Addr()).Close())
		conn := enginetest.Dial(t, a.Addr())
		wait.Until(t, func() bool { return a.Stats() == acceptor.Stats{Connections: 1, Accepted: 2, OpenFailures: 1} })
		runLoopRounds(t, engine)
		assert.Empty(t, first)
		enginetest.RoundTrip(t, conn, "first")
		assert.Equal(t, "first", <-first)
	})
}

func TestSilentPeerGivesUpItsPlace(t *testing.T) {
	server, _ := enginetest.TLS(t)
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		for _, cfg := range []acceptor.Config{{FirstRead: true}, {TLS: server}} {
			cfg.Conn.OpenTimeout = 10 * time.Millisecond
			a := listen(t, engine, enginetest.Loopback, cfg)
			err := dialAndRead(a.Addr())
			assert.True(t, errors.Is(err, io.EOF) || errors.Is(err, testenv.NetReset), err)
			wait.Until(t, func() bool { return a.Stats() == acceptor.Stats{Accepted: 1, OpenFailures: 1} })
		}
	})
}

func TestTLSLeavesTheHandlerUnchanged(t *testing.T) {
	server, client := enginetest.TLS(t)
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{TLS: server})
		enginetest.RoundTrip(t, tls.Client(enginetest.Dial(t, a.Addr()), client), "secret")
	})
}

func TestConnectionsSpreadEvenly(t *testing.T) {
	testenv.SkipOnWine(t, "a round of accepts takes so long that its loop counts as blocked")
	enginetest.EachWith(t, svc.Config{Loops: 4}, func(t *testing.T, engine *svc.Engine) {
		const each = 25
		loops := make(chan *svc.Loop, 4*each)
		a, err := acceptor.Listen(engine, enginetest.Loopback, onOpen(func(c *svc.Conn) error {
			loops <- c.Loop()
			return nil
		}), acceptor.Config{})
		require.NoError(t, err)
		a.Suspend() // so that more wait than one round takes
		for range cap(loops) {
			enginetest.Dial(t, a.Addr())
		}
		a.Resume()
		counts := map[*svc.Loop]int{}
		for range cap(loops) {
			counts[wait.For(t, loops)]++
		}
		for _, loop := range engine.Loops() {
			assert.Equal(t, each, counts[loop])
		}
	})
}

func TestBrokenHandlerFunctionCostsOneConnection(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		var calls atomic.Int32
		a, err := acceptor.Listen(engine, enginetest.Loopback, func() svc.Handler {
			switch calls.Add(1) {
			case 1:
				return nil
			case 2:
				panic("bug")
			}
			return enginetest.Echo{}
		}, acceptor.Config{})
		require.NoError(t, err)
		assert.Error(t, dialAndRead(a.Addr()))
		assert.Error(t, dialAndRead(a.Addr()))
		dialEchoed(t, a.Addr())
		wait.Until(t, func() bool { return a.Stats().Connections == 1 })
	})
}

func TestHooksMayCallBackAndStopTheEngine(t *testing.T) {
	for _, hook := range []string{"Validate", "newHandler", "HandleOpen"} {
		for name, stop := range map[string]func(*svc.Engine){
			"Drain": (*svc.Engine).Drain,
			"Close": func(e *svc.Engine) { _ = e.Close() },
		} {
			t.Run(hook+"/"+name, func(t *testing.T) {
				enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
					self := make(chan *acceptor.Acceptor, 1)
					callBack := func(from string) {
						if from == hook {
							a := <-self
							a.Suspend()
							a.Resume()
							a.Permit(int(a.Stats().Connections))
							stop(engine)
							_ = a.Close()
						}
					}
					a, err := acceptor.Listen(engine, enginetest.Loopback, func() svc.Handler {
						callBack("newHandler")
						return opener{open: func(*svc.Conn) error { callBack("HandleOpen"); return nil }}
					}, acceptor.Config{Validate: func(_, _ inetaddr.Addr) bool { callBack("Validate"); return true }})
					require.NoError(t, err)
					self <- a
					assert.Error(t, dialAndRead(a.Addr()))
					require.NoError(t, engine.Wait(wait.Context(t)))
					assert.ErrorIs(t, dialAndRead(a.Addr()), testenv.NetRefused)
					assert.Zero(t, a.Stats().Connections)
				})
			})
		}
	}
}

func TestListeningRacedAgainstTheEnginesEnd(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, first *svc.Engine) {
		for round := range testenv.Size(40) {
			engine := enginetest.Start(t, svc.Config{Backend: first.Backend()})
			var group sync.WaitGroup
			started := make(chan struct{}, 3)
			for range cap(started) {
				group.Go(func() {
					started <- struct{}{}
					for range 100 {
						l, err := acceptor.ListenNet(engine, enginetest.Loopback, acceptor.Config{})
						if err != nil {
							assert.ErrorIs(t, err, svc.ErrStopped)
							return
						}
						assert.NoError(t, l.Close())
					}
				})
			}
			if <-started; round%2 == 0 {
				engine.Drain()
			} else {
				require.NoError(t, engine.Close())
			}
			group.Wait()
			require.NoError(t, engine.Wait(wait.Context(t)))
		}
	})
}

func TestResetInTheBacklogIsNoFailureOfTheListener(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{})
		a.Suspend()
		for range 3 {
			conn := enginetest.Dial(t, a.Addr())
			require.NoError(t, errors.Join(conn.SetLinger(0), conn.Close()))
		}
		a.Resume()
		dialEchoed(t, a.Addr())
		assert.Zero(t, a.Stats().Failures)
	})
}
