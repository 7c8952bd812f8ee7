package acceptor_test

import (
	"errors"
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func listenNet(t *testing.T, engine *svc.Engine, cfg acceptor.Config) (*acceptor.Listener, inetaddr.Addr) {
	t.Helper()
	l, err := acceptor.ListenNet(engine, enginetest.Loopback, cfg)
	require.NoError(t, err)
	return l, inetaddr.MustParse(l.Addr().String())
}

func TestListenerThatNobodyAcceptsFromStopsTakingConnections(t *testing.T) {
	enginetest.EachWith(t, svc.Config{Loops: 1}, func(t *testing.T, engine *svc.Engine) {
		l, addr := listenNet(t, engine, acceptor.Config{Manual: true})
		const waiting, total = 128, 140
		for i := range total {
			enginetest.Dial(t, addr)
			if i == waiting-1 {
				wait.Until(t, func() bool { return l.Stats().Accepted == waiting })
				runLoopRounds(t, engine)
			}
		}
		runLoopRounds(t, engine)
		assert.EqualValues(t, waiting, l.Stats().Accepted)
		for range total {
			conn, err := l.Accept()
			require.NoError(t, err)
			assert.IsType(t, &svc.NetConn{}, conn)
			require.NoError(t, conn.Close())
		}
	})
}

func TestClosedListenerDropsOnlyWhatWasNotAccepted(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		l, addr := listenNet(t, engine, acceptor.Config{})
		client := enginetest.Dial(t, addr)
		server, err := l.Accept()
		require.NoError(t, err)
		waiting := enginetest.Dial(t, addr)
		wait.Until(t, func() bool { return l.Stats().Accepted == 2 })
		require.NoError(t, errors.Join(l.Close(), l.Close()))
		_, err = l.Accept()
		assert.ErrorIs(t, err, net.ErrClosed)
		_, err = waiting.Read(make([]byte, 1))
		assert.ErrorIs(t, err, io.EOF)
		enginetest.RoundTrip(t, struct {
			io.Reader
			io.Writer
		}{server, client}, "still here")
		require.NoError(t, server.Close())
	})
}

func TestStoppingTheEngineWakesEveryAccept(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		l, _ := listenNet(t, engine, acceptor.Config{})
		errs := make(chan error, 3)
		for range cap(errs) {
			go func() {
				_, err := l.Accept()
				errs <- err
			}()
		}
		runLoopRounds(t, engine)
		require.NoError(t, engine.Shutdown(wait.Context(t)))
		for range cap(errs) {
			err := wait.For(t, errs)
			assert.ErrorIs(t, err, net.ErrClosed)
			assert.ErrorIs(t, err, svc.ErrStopped)
		}
	})
}
