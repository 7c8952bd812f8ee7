package acceptor_test

import (
	"errors"
	"net"
	"os"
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
