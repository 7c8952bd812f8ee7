//go:build linux

package acceptor_test

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestFamilies(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
			for _, c := range []struct {
				addr         string
				only, v4, v6 bool
			}{
				{addr: ":0", v4: true, v6: true},
				{addr: "[::]:0", v4: true, v6: true},
				{addr: ":0", only: true, v6: true},
				{addr: "0.0.0.0:0", v4: true},
				{addr: "127.0.0.1:0", only: true, v4: true},
				{addr: "[::1]:0", v6: true},
			} {
				seen := make(chan [2]string, 1)
				a := listen(t, engine, inetaddr.MustParse(c.addr), acceptor.Config{IPv6Only: c.only, Validate: func(local, remote inetaddr.Addr) bool {
					seen <- [2]string{local.String(), remote.String()}
					return true
				}})
				for host, open := range map[string]bool{"127.0.0.1": c.v4, "[::1]": c.v6} {
					addr := inetaddr.MustParse(fmt.Sprint(host, ":", a.Addr().Port()))
					if open {
						from := dialEchoed(t, addr).LocalAddr()
						assert.Equal(t, [2]string{addr.String(), from.String()}, <-seen, "%+v", c)
					} else {
						assert.ErrorIs(t, dialAndRead(addr), syscall.ECONNREFUSED, "%+v", c)
					}
				}
				require.NoError(t, a.Close())
			}
		})
	})
}

func TestAbstractNameHasNoFile(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		name := "@" + socketPath(t)
		l, err := acceptor.ListenNet(engine, name, acceptor.Config{})
		require.NoError(t, err)
		assert.Equal(t, &net.UnixAddr{Net: "unix", Name: string(name)}, l.Addr())
		assert.ErrorIs(t, listenError(engine, name, acceptor.Config{}), syscall.EADDRINUSE)
		require.NoError(t, l.Close())
		listen(t, engine, name, acceptor.Config{})
		requireUnixEcho(t, name)
		assert.NoFileExists(t, string(name[1:]))
	})
}

func TestReusePortSharesTheAddress(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		first := listen(t, engine, enginetest.Loopback, acceptor.Config{ReusePort: true})
		second := listen(t, engine, first.Addr(), acceptor.Config{ReusePort: true})
		assert.ErrorIs(t, listenError(engine, first.Addr(), acceptor.Config{}), syscall.EADDRINUSE)
		for range 40 {
			dialEchoed(t, first.Addr())
		}
		assert.Positive(t, first.Stats().Accepted)
		assert.Positive(t, second.Stats().Accepted)
	})
}

func TestNoReuseAddrRespectsEarlierConnections(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{})
		dialEchoed(t, a.Addr())
		require.NoError(t, a.Close())
		assert.ErrorIs(t, listenError(engine, a.Addr(), acceptor.Config{NoReuseAddr: true}), syscall.EADDRINUSE)
		assert.NoError(t, listenError(engine, a.Addr(), acceptor.Config{}))
	})
}

func TestBacklogReachesTheKernel(t *testing.T) {
	text, err := os.ReadFile("/proc/sys/net/core/somaxconn")
	require.NoError(t, err)
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		for backlog, want := range map[int]string{7: "7", 0: strings.TrimSpace(string(text))} {
			var listener int
			listen(t, engine, enginetest.Loopback, acceptor.Config{Backlog: backlog, Control: func(fd int) error {
				listener = fd
				return nil
			}})
			info, err := unix.GetsockoptTCPInfo(listener, unix.IPPROTO_TCP, unix.TCP_INFO)
			require.NoError(t, err)
			assert.Equal(t, want, fmt.Sprint(info.Sacked)) // where a listener reports it
		}
	})
}

func TestConnectionsHaveTheirOptionsWhoeverMadeTheListener(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		options := make(chan [3]int, 1)
		report := onOpen(func(c *svc.Conn) error {
			return c.Control(func(fd int) error {
				var values [3]int
				for i, option := range []int{unix.TCP_NODELAY, unix.TCP_KEEPIDLE, unix.TCP_USER_TIMEOUT} {
					values[i], _ = unix.GetsockoptInt(fd, unix.IPPROTO_TCP, option)
				}
				options <- values
				return nil
			})
		})
		a, err := acceptor.Listen(engine, enginetest.Loopback, report, acceptor.Config{Control: func(fd int) error {
			return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, 90000)
		}})
		require.NoError(t, err)
		dialEchoed(t, a.Addr())
		assert.Equal(t, [3]int{1, 60, 90000}, <-options)

		file, err := a.File()
		require.NoError(t, errors.Join(err, a.Close()))
		_, err = acceptor.Listen(engine, acceptor.InheritFile(file), report, acceptor.Config{Conn: svc.ConnConfig{Nagle: true, KeepAlive: time.Hour}})
		require.NoError(t, err)
		dialEchoed(t, a.Addr())
		assert.Equal(t, [3]int{0, 3600, 90000}, <-options)
	})
}

func TestChildProcessHoldsNoSocket(t *testing.T) {
	ls := exampletest.Tool(t, "ls")
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		sockets := func() int { return strings.Count(ls.Run(t, "-l", "/proc/self/fd/").Stdout, "socket:") }
		before := sockets()
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{})
		dialEchoed(t, a.Addr())
		inherited, err := a.File()
		require.NoError(t, err)
		file, err := listen(t, engine, acceptor.InheritFile(inherited), acceptor.Config{}).File()
		require.NoError(t, err)
		assert.Equal(t, before, sockets())
		require.NoError(t, file.Close())
	})
}

func TestListenerThatASharerShutsDownStops(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		l, _ := listenNet(t, engine, acceptor.Config{})
		file, err := l.File()
		require.NoError(t, err)
		require.NoError(t, errors.Join(unix.Shutdown(int(file.Fd()), unix.SHUT_RDWR), file.Close()))
		_, err = l.Accept()
		assert.ErrorIs(t, err, net.ErrClosed)
		assert.ErrorIs(t, err, syscall.EINVAL)
	})
}

type recordCounter struct{ atomic.Int32 }

func (c *recordCounter) Write(p []byte) (int, error) {
	c.Add(1)
	return len(p), nil
}

func TestOutOfDescriptorsBacksOffAndRecovers(t *testing.T) {
	var records recordCounter
	enginetest.EachWith(t, svc.Config{Logger: slog.New(slog.NewTextHandler(&records, nil))}, func(t *testing.T, engine *svc.Engine) {
		records.Store(0)
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{})
		older := dialEchoed(t, a.Addr())
		a.Suspend()
		waiting := enginetest.Dial(t, a.Addr())

		var limit syscall.Rlimit
		require.NoError(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
		restore := func() { require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)) }
		defer restore()
		free, err := syscall.Dup(2)
		require.NoError(t, errors.Join(err, syscall.Close(free)))
		require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: uint64(free), Max: limit.Max}))

		start := time.Now()
		a.Resume()
		wait.Until(t, func() bool { return a.Stats().Failures >= 5 })
		assert.GreaterOrEqual(t, time.Since(start), (5+10+20+40)*time.Millisecond)
		enginetest.RoundTrip(t, older, "still served")
		restore()
		enginetest.RoundTrip(t, waiting, "accepted now")
		assert.EqualValues(t, 1, records.Load())
	})
}
