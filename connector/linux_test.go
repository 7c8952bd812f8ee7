//go:build linux

package connector_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

// fullListener returns a listener whose backlog of one is filled, so that the kernel
// ignores further requests until Resume.
func fullListener(t *testing.T, engine *svc.Engine, at string) *acceptor.Acceptor {
	t.Helper()
	var listener int
	a, err := acceptor.Listen(engine, inetaddr.MustParse(at), enginetest.NewEcho, acceptor.Config{
		Backlog: 1, Control: func(fd int) error { listener = fd; return nil },
	})
	require.NoError(t, err)
	a.Suspend()
	for queued := range uint32(2) {
		enginetest.Dial(t, a.Addr())
		wait.Until(t, func() bool {
			info, err := unix.GetsockoptTCPInfo(listener, unix.IPPROTO_TCP, unix.TCP_INFO)
			return err == nil && info.Unacked > queued // where a listener reports its queue
		})
	}
	return a
}

// eachConcurrently is enginetest.EachWith on all back ends at once, for tests that wait
// a second for the kernel to resend a SYN. t.Parallel would run only GOMAXPROCS at a time.
func eachConcurrently(t *testing.T, cfg svc.Config, test func(t *testing.T, engine *svc.Engine)) {
	var group sync.WaitGroup
	for _, backend := range enginetest.Backends() {
		cfg := cfg
		cfg.Backend = backend
		group.Go(func() { t.Run(backend.String(), func(t *testing.T) { test(t, enginetest.Start(t, cfg)) }) })
	}
	group.Wait()
}

func TestThreeKindsOfFailureAreDistinct(t *testing.T) {
	testenv.SkipIfShort(t, "it waits for the kernel to send a SYN again, which takes a second")
	t.Parallel()
	eachConcurrently(t, svc.Config{}, func(t *testing.T, engine *svc.Engine) {
		requireOnly := func(want, err error) {
			for _, kind := range []error{context.DeadlineExceeded, syscall.ETIMEDOUT, syscall.ECONNREFUSED} {
				require.Equal(t, errors.Is(want, kind), errors.Is(err, kind), "%v is not just %v", err, want)
			}
		}
		addr := fullListener(t, engine, "127.0.0.1:0").Addr().String()
		_, err := dial(t, engine, connector.Config{Timeout: 5 * time.Millisecond}, "tcp", addr)
		requireOnly(context.DeadlineExceeded, err)

		brief, cancel := context.WithTimeout(t.Context(), 5*time.Millisecond)
		defer cancel()
		_, err = newConnector(t, engine, connector.Config{}).Connect(brief, "tcp", addr, svc.BaseHandler{})
		requireOnly(context.DeadlineExceeded, err)

		_, err = dial(t, engine, connector.Config{Control: func(fd int) error {
			return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, 10)
		}}, "tcp", addr)
		requireOnly(syscall.ETIMEDOUT, err)

		_, err = dial(t, engine, connector.Config{}, "tcp", refusedAddr(t))
		requireOnly(syscall.ECONNREFUSED, err)
	})
}

func TestBegunAttemptOutlastsAWaitAndCompletes(t *testing.T) {
	testenv.SkipIfShort(t, "it waits for the kernel to send a SYN again, which takes a second")
	t.Parallel()
	eachConcurrently(t, svc.Config{}, func(t *testing.T, engine *svc.Engine) {
		server, p := fullListener(t, engine, "127.0.0.1:0"), newRecorder()
		attempt := newConnector(t, engine, connector.Config{}).Begin(t.Context(), "tcp", server.Addr().String(), p, nil)
		brief, cancel := context.WithTimeout(t.Context(), 5*time.Millisecond)
		defer cancel()
		_, err := attempt.Wait(brief)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		server.Resume()
		wait.For(t, attempt.Done())
		conn, err := attempt.Wait(brief)
		require.NoError(t, err)
		p.requireEcho(t, conn)
	})
}

func TestPendingConnectEndsAtOnceAndFreesItsSocket(t *testing.T) {
	eachStop(t, func(t *testing.T, engine *svc.Engine, stop func()) {
		addr := fullListener(t, enginetest.Start(t, svc.Config{Backend: svc.Poll}), "127.0.0.1:0").Addr().String()
		c, before := newConnector(t, engine, connector.Config{}), leakcheck.Descriptors()
		outcome := make(chan error, 1)
		report := func(_ *svc.Conn, err error) { outcome <- err }
		c.Begin(t.Context(), "tcp", addr, svc.BaseHandler{}, report).Cancel()
		assert.Subset(t, before, leakcheck.Descriptors())
		assert.ErrorIs(t, wait.For(t, outcome), context.Canceled)

		c.Begin(t.Context(), "tcp", addr, svc.BaseHandler{}, report)
		stop()
		assert.ErrorIs(t, wait.For(t, outcome), svc.ErrStopped)
		require.NoError(t, engine.Wait(wait.Context(t)))
	})
}

// The engine tells its holders one by one, and its loops may end before it is through.
func TestEngineDoesNotFinishBeforeItsAttempts(t *testing.T) {
	if os.Getenv(enginetest.LoopsVariable) != "" {
		t.Skip("it waits for the engine inside a hold, and on the user's loop the engine waits for that")
	}
	enginetest.EachWith(t, svc.Config{Loops: 1}, func(t *testing.T, engine *svc.Engine) {
		addr := fullListener(t, enginetest.Start(t, svc.Config{Backend: svc.Poll}), "127.0.0.1:0").Addr().String()
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		var attempts []*connector.Attempt
		for range 20 {
			attempts = append(attempts, newConnector(t, engine, connector.Config{}).Begin(t.Context(), "tcp", addr, svc.BaseHandler{}, nil))
			_, err := engine.Hold(func() {
				_ = engine.Close()
				assert.NoError(t, engine.Wait(wait.Context(t)))
				for _, attempt := range attempts {
					_, err := attempt.Wait(ended)
					assert.ErrorIs(t, err, svc.ErrStopped)
				}
			})
			require.NoError(t, err)
		}
		require.NoError(t, engine.Close())
	})
}

func TestHappyEyeballs(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
			for _, silent := range []string{"[::1]:5000", "127.0.0.2:5000"} {
				fullListener(t, engine, silent)
			}
			for _, open := range []string{"127.0.0.3:5000", "127.0.0.4:5000"} {
				_, err := acceptor.Listen(engine, inetaddr.MustParse(open), enginetest.NewEcho, acceptor.Config{})
				require.NoError(t, err)
			}
			race := func(network string, stagger time.Duration, ips ...string) (families string, winner string) {
				var sockets []string
				conn, err := dial(t, engine, connector.Config{Resolver: resolveTo(ips...), Stagger: stagger, Control: func(fd int) error {
					domain, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
					families += map[int]string{unix.AF_INET: "4", unix.AF_INET6: "6"}[domain]
					name, err := os.Readlink(fmt.Sprint("/proc/self/fd/", fd))
					sockets = append(sockets, fmt.Sprint(fd, " -> ", name))
					return err
				}}, network, "server.test:5000")
				require.NoError(t, err)
				for _, loser := range sockets[:len(sockets)-1] {
					assert.NotContains(t, leakcheck.Descriptors(), loser)
				}
				return families, conn.RemoteAddr().IP().String()
			}
			expect := func(want ...string) func(string, string) {
				return func(families, winner string) { assert.Equal(t, want, []string{families, winner}) }
			}
			expect("4", "127.0.0.3")(race("tcp", time.Hour, "127.0.0.3", "127.0.0.4", "::1"))
			expect("44", "127.0.0.3")(race("tcp", time.Hour, "127.0.0.9", "127.0.0.3"))
			expect("4", "127.0.0.3")(race("tcp4", time.Hour, "::1", "127.0.0.3"))
			start := time.Now()
			expect("4644", "127.0.0.4")(race("tcp", 20*time.Millisecond, "127.0.0.2", "127.0.0.9", "127.0.0.4", "::1"))
			assert.GreaterOrEqual(t, time.Since(start), 40*time.Millisecond)

			_, err := dial(t, engine, connector.Config{Resolver: resolveTo("127.0.0.8", "::1", "127.0.0.9")}, "tcp", "server.test:5001")
			assert.ErrorIs(t, err, syscall.ECONNREFUSED)
			assert.Regexp(t, `^[^\n]*127.0.0.8:5001.*\[::1\]:5001.*127.0.0.9:5001[^\n]*$`, err.Error())
		})
	})
}

func TestManySilentAddressesNeitherPileUpNorHideALiveOne(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
			var ips []string
			for i := range 20 {
				ips = append(ips, fmt.Sprint("127.0.1.", i+1))
				fullListener(t, engine, ips[i]+":5000")
			}
			live, err := acceptor.Listen(engine, inetaddr.MustParse("127.0.0.1:5000"), enginetest.NewEcho, acceptor.Config{})
			require.NoError(t, err)
			before := len(leakcheck.Descriptors())
			conn, err := dial(t, engine, connector.Config{
				Resolver: resolveTo(append(ips, "127.0.0.1")...), Stagger: time.Millisecond, Timeout: wait.Limit / 10,
				Control: func(int) error {
					assert.LessOrEqual(t, len(leakcheck.Descriptors())-before, 8)
					return nil
				},
			}, "tcp", "server.test:5000")
			require.NoError(t, err)
			assert.Equal(t, live.Addr(), conn.RemoteAddr())
		})
	})
}

func TestLocalAddress(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		port := 6000
		enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
			from := func(local string, reuse bool) (string, error) {
				server, err := acceptor.Listen(engine, inetaddr.MustParse(":0"), enginetest.NewEcho, acceptor.Config{})
				require.NoError(t, err)
				conn, err := dial(t, engine, connector.Config{
					Local: inetaddr.MustParse(local), ReuseAddr: reuse, Resolver: resolveTo("::1", "127.0.0.1"),
				}, "tcp", fmt.Sprint("server.test:", server.Addr().Port()))
				if err != nil {
					return "", err
				}
				return conn.LocalAddr().String(), nil
			}
			port += 10
			for local, want := range map[string]string{
				fmt.Sprint("127.0.0.5:", port): fmt.Sprint("127.0.0.5:", port),
				fmt.Sprint(":", port+1):        fmt.Sprint("[::1]:", port+1),
			} {
				for range 2 {
					got, err := from(local, true)
					require.NoError(t, err)
					assert.Equal(t, want, got)
				}
				_, err := from(local, false)
				assert.ErrorIs(t, err, syscall.EADDRINUSE)
			}

			_, err := dial(t, engine, connector.Config{Local: inetaddr.MustParse("127.0.0.1:7000"), ReuseAddr: true}, "tcp", "127.0.0.1:7000")
			assert.ErrorIs(t, err, syscall.ECONNREFUSED, "a socket must not reach itself")
		})
	})
}

func TestFullUnixBacklogIsWaitedOut(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		name := "@" + t.TempDir()
		name = name[:min(len(name), 100)]
		server, err := acceptor.Listen(engine, acceptor.Unix(name), enginetest.NewEcho, acceptor.Config{Backlog: 1, Manual: true})
		require.NoError(t, err)
		for range 2 {
			filler, err := net.Dial("unix", name)
			require.NoError(t, err)
			t.Cleanup(func() { _ = filler.Close() })
		}
		var tries atomic.Int32
		p := newRecorder()
		conn, err := newConnector(t, engine, connector.Config{Local: enginetest.Loopback, Control: func(int) error {
			if tries.Add(1) == 4 {
				server.Permit(3)
			}
			return nil
		}}).Connect(wait.Context(t), "unix", name, p)
		require.NoError(t, err)
		assert.GreaterOrEqual(t, tries.Load(), int32(4))
		assert.Zero(t, conn.RemoteAddr())
		p.requireEcho(t, conn)
	})
}

func TestPeerThatAnswersAndResetsAtOnceIsStillHeard(t *testing.T) {
	testenv.SkipIfShort(t, "it waits for the kernel to send a SYN again, which takes a second")
	t.Parallel()
	eachConcurrently(t, svc.Config{Loops: 1}, func(t *testing.T, engine *svc.Engine) {
		server := fullListener(t, enginetest.Start(t, svc.Config{Backend: svc.Poll}), "127.0.0.1:0")
		file, err := server.File()
		require.NoError(t, err)
		l, err := net.FileListener(file)
		require.NoError(t, errors.Join(err, file.Close()))
		defer func() { _ = l.Close() }()

		p, busy := newRecorder(), make(chan struct{})
		free := sync.OnceFunc(func() { close(busy) })
		defer free()
		require.NoError(t, engine.Loops()[0].Post(func() { <-busy }))
		attempt := newConnector(t, engine, connector.Config{}).Begin(t.Context(), "tcp", server.Addr().String(), p, nil)
		for range 3 { // the two that filled the backlog come first
			conn, err := l.Accept()
			require.NoError(t, err)
			_, err = conn.Write([]byte("go away"))
			require.NoError(t, errors.Join(err, conn.(*net.TCPConn).SetLinger(0), conn.Close()))
		}
		free()
		_, err = attempt.Wait(wait.Context(t))
		require.NoError(t, err)
		assert.Equal(t, "go away", wait.For(t, p.input))
		assert.ErrorIs(t, wait.For(t, p.closed), syscall.ECONNRESET)
	})
}
