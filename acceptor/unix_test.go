//go:build unix

package acceptor_test

import (
	"errors"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func leaveStale(t *testing.T, path acceptor.Unix) {
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: string(path)})
	require.NoError(t, err)
	l.SetUnlinkOnClose(false)
	require.NoError(t, l.Close())
}

func TestStaleSocketFileIsReplacedAndThenRemoved(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		path := socketPath(t)
		leaveStale(t, path)
		a := listen(t, engine, path, acceptor.Config{Validate: func(local, remote inetaddr.Addr) bool {
			return local == remote && local == inetaddr.Addr{}
		}})
		assert.Zero(t, a.Addr())
		requireUnixEcho(t, path)
		require.NoError(t, a.Close())
		assert.NoFileExists(t, string(path))
	})
}

func TestLiveSocketIsNeitherStolenNorDisturbed(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		path := socketPath(t)
		once, err := acceptor.ListenOnce(t.Context(), engine, path, enginetest.Echo{}, acceptor.Config{})
		require.NoError(t, err)
		assert.ErrorIs(t, listenError(engine, path, acceptor.Config{}), syscall.EADDRINUSE)
		runLoopRounds(t, engine)
		requireUnixEcho(t, path)
		wait.For(t, once.Done())
	})
}

func TestSocketThatHasYetToListenIsNotStale(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		for _, kind := range []int{syscall.SOCK_STREAM, syscall.SOCK_DGRAM} {
			path := socketPath(t)
			fd, err := syscall.Socket(syscall.AF_UNIX, kind, 0)
			require.NoError(t, err)
			require.NoError(t, syscall.Bind(fd, &syscall.SockaddrUnix{Name: string(path)}))
			assert.ErrorIs(t, listenError(engine, path, acceptor.Config{}), syscall.EADDRINUSE)
			require.NoError(t, syscall.Close(fd))
		}
	})
}

func TestOnlyOneOfManyTakesOverAStaleFile(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		for range testenv.Size(20) {
			path := socketPath(t)
			leaveStale(t, path)
			var winners atomic.Int32
			var group sync.WaitGroup
			for range 4 {
				group.Go(func() {
					if err := listenError(engine, path, acceptor.Config{}); !errors.Is(err, syscall.EADDRINUSE) && assert.NoError(t, err) {
						winners.Add(1)
					}
				})
			}
			group.Wait()
			require.EqualValues(t, 1, winners.Load())
			requireUnixEcho(t, path)
		}
	})
}

func TestOtherFilesAreSpared(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		path := socketPath(t)
		require.NoError(t, os.WriteFile(string(path), nil, 0o600))
		assert.ErrorIs(t, listenError(engine, path, acceptor.Config{}), syscall.EADDRINUSE)
		require.NoError(t, os.Remove(string(path)))

		older := listen(t, engine, path, acceptor.Config{})
		require.NoError(t, os.Remove(string(path)))
		listen(t, engine, path, acceptor.Config{})
		require.NoError(t, older.Close())
		requireUnixEcho(t, path)
	})
}

func TestImpossiblePathsSayWhy(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		path := socketPath(t)
		for _, bad := range []acceptor.Unix{"", path + acceptor.Unix(strings.Repeat("x", 200)), path + "\x00x"} {
			assert.ErrorContains(t, listenError(engine, bad, acceptor.Config{}), "a socket's path must")
		}
		assert.ErrorIs(t, listenError(engine, path+"/s", acceptor.Config{}), syscall.ENOENT)
		require.NoError(t, syscall.Mkfifo(string(path), 0o600))
		assert.ErrorIs(t, listenError(engine, path+"/s", acceptor.Config{}), syscall.ENOTDIR)
	})
}
