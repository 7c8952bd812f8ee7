package acceptor_test

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

// blockAllBut holds every other loop in a callback until release is called or the test ends.
func blockAllBut(t *testing.T, engine *svc.Engine, free *svc.Loop) (release func()) {
	released := make(chan struct{})
	release = sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	for _, loop := range engine.Loops() {
		if loop != free {
			entered := make(chan struct{})
			require.NoError(t, loop.Post(func() { close(entered); <-released }))
			wait.For(t, entered)
		}
	}
	return release
}

func TestAnyLoopThatIsNotBlockedAccepts(t *testing.T) {
	enginetest.EachWith(t, svc.Config{Loops: 3}, func(t *testing.T, engine *svc.Engine) {
		path := socketPath(t)
		tcp, local := listen(t, engine, enginetest.Loopback, acceptor.Config{}), listen(t, engine, path, acceptor.Config{})
		l, addr := listenNet(t, engine, acceptor.Config{})
		for i, free := range engine.Loops() {
			once, err := acceptor.ListenOnce(t.Context(), engine, enginetest.Loopback, enginetest.NewEcho(), acceptor.Config{})
			require.NoError(t, err)
			release := blockAllBut(t, engine, free) // also the loop that has just accepted
			enginetest.Dial(t, tcp.Addr())
			enginetest.Dial(t, addr)
			enginetest.Dial(t, once.Addr())
			conn, err := net.Dial("unix", string(path))
			require.NoError(t, err)
			n := int64(i + 1)
			wait.Until(t, func() bool {
				return tcp.Stats().Accepted == n && local.Stats().Accepted == n && l.Stats().Accepted == n && engine.Stats().Adopted == 4*n
			})
			release()
			require.NoError(t, conn.Close())
		}
	})
}

func TestCloseFreesThePortWhileLoopsAreBlocked(t *testing.T) {
	enginetest.EachWith(t, svc.Config{Loops: 3}, func(t *testing.T, engine *svc.Engine) {
		for _, free := range engine.Loops() {
			a := listen(t, engine, enginetest.Loopback, acceptor.Config{})
			release := blockAllBut(t, engine, free)
			require.NoError(t, a.Close())
			require.NoError(t, listen(t, engine, a.Addr(), acceptor.Config{}).Close())
			release()
		}
	})
}

func TestNewConnectionsAvoidABlockedLoop(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		var opened atomic.Int64
		a, err := acceptor.Listen(engine, enginetest.Loopback, onOpen(func(*svc.Conn) error { opened.Add(1); return nil }), acceptor.Config{})
		require.NoError(t, err)
		blockAllBut(t, engine, engine.Loops()[0])
		enginetest.Dial(t, a.Addr())
		enginetest.Dial(t, a.Addr())
		wait.Until(t, func() bool { return a.Stats().Accepted == 2 && opened.Load() == 1 })
		time.Sleep(60 * time.Millisecond) // a loop counts as blocked after 50 ms
		for range 8 {
			dialEchoed(t, a.Addr())
		}
	})
}

func TestSlowValidateIsNeverOverlappedByAnotherLoop(t *testing.T) {
	testenv.SkipIfShort(t, "it outlasts a timer")
	enginetest.EachWith(t, svc.Config{Loops: 3}, func(t *testing.T, engine *svc.Engine) {
		var inside atomic.Int32
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{Manual: true, Validate: func(_, _ inetaddr.Addr) bool {
			defer inside.Add(-1)
			assert.EqualValues(t, 1, inside.Add(1))
			time.Sleep(80 * time.Millisecond) // longer than an inactive loop stays the only one to accept
			return true
		}})
		for range 4 {
			enginetest.Dial(t, a.Addr())
		}
		a.Permit(2)
		wait.Until(t, func() bool { return a.Stats().Accepted >= 2 })
		runLoopRounds(t, engine)
		assert.EqualValues(t, 2, a.Stats().Accepted)
	})
}
