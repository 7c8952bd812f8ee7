//go:build unix

package acceptor_test

import (
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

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
