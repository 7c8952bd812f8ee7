package acceptor_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/neterr"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func listenOnce(ctx context.Context, t *testing.T, engine *svc.Engine, h svc.Handler, cfg acceptor.Config) *acceptor.Oneshot {
	t.Helper()
	once, err := acceptor.ListenOnce(ctx, engine, enginetest.Loopback, h, cfg)
	require.NoError(t, err)
	return once
}

// failure waits for the outcome, which must be an error, and for the address to be free.
func failure(t *testing.T, once *acceptor.Oneshot) error {
	t.Helper()
	wait.For(t, once.Done())
	assert.ErrorIs(t, dialAndRead(once.Addr()), testenv.NetRefused)
	conn, err := once.Wait(t.Context())
	assert.Nil(t, conn)
	require.ErrorContains(t, err, once.Addr().String())
	return err
}

func TestOneshotTakesTheFirstValidConnectionOnly(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		var calls atomic.Int32
		queued := make(chan struct{})
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		once := listenOnce(ctx, t, engine, enginetest.Echo{}, acceptor.Config{Validate: func(_, _ inetaddr.Addr) bool {
			<-queued
			return calls.Add(1) > 1
		}})
		rejected, taken, surplus := enginetest.Dial(t, once.Addr()), enginetest.Dial(t, once.Addr()), enginetest.Dial(t, once.Addr())
		close(queued)
		conn, err := once.Wait(wait.Context(t))
		require.NoError(t, err)
		assert.Equal(t, taken.LocalAddr().String(), conn.RemoteAddr().String())
		assert.ErrorIs(t, dialAndRead(once.Addr()), testenv.NetRefused)
		for _, other := range []net.Conn{rejected, surplus} {
			_, err := io.ReadAll(neterr.Reader(other))
			assert.ErrorIs(t, err, testenv.NetReset)
		}

		cancel()
		require.NoError(t, once.Close())
		enginetest.RoundTrip(t, taken, "outlives the attempt")
		again, err := once.Wait(ctx)
		assert.NoError(t, err)
		assert.Same(t, conn, again)
	})
}

func TestOneshotOutlastsAWait(t *testing.T) {
	server, client := enginetest.TLS(t)
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		once := listenOnce(t.Context(), t, engine, enginetest.Echo{}, acceptor.Config{TLS: server})
		conn := enginetest.Dial(t, once.Addr())
		brief, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		defer cancel()
		_, err := once.Wait(brief)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		enginetest.RoundTrip(t, tls.Client(conn, client), "late")
		_, err = once.Wait(wait.Context(t))
		assert.NoError(t, err)
	})
}

func TestOneshotFailuresNameTheirCause(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		plain := func(ctx context.Context) *acceptor.Oneshot {
			return listenOnce(ctx, t, engine, enginetest.Echo{}, acceptor.Config{})
		}
		brief, cancel := context.WithTimeout(t.Context(), 5*time.Millisecond)
		defer cancel()
		assert.ErrorIs(t, failure(t, plain(brief)), context.DeadlineExceeded)
		assert.ErrorIs(t, failure(t, plain(brief)), context.DeadlineExceeded, "it had ended already")

		once := plain(t.Context())
		require.NoError(t, errors.Join(once.Close(), once.Close()))
		assert.ErrorIs(t, failure(t, once), net.ErrClosed)

		unwelcome := errors.New("unwelcome")
		once = listenOnce(t.Context(), t, engine, opener{open: func(*svc.Conn) error { return unwelcome }}, acceptor.Config{})
		assert.Error(t, dialAndRead(once.Addr()))
		assert.ErrorIs(t, failure(t, once), unwelcome)

		once = listenOnce(t.Context(), t, engine, enginetest.Echo{}, acceptor.Config{FirstRead: true})
		require.NoError(t, enginetest.Dial(t, once.Addr()).Close())
		assert.ErrorContains(t, failure(t, once), "before it opened")

		_, err := acceptor.ListenOnce(t.Context(), engine, enginetest.Loopback, nil, acceptor.Config{})
		assert.ErrorContains(t, err, "handler")

		once = plain(t.Context())
		require.NoError(t, engine.Shutdown(wait.Context(t)))
		assert.ErrorIs(t, failure(t, once), svc.ErrStopped)
	})
}

func TestCancelledOneshotDropsAConnectionThatHasNotOpened(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		once := listenOnce(ctx, t, engine, enginetest.Echo{}, acceptor.Config{FirstRead: true})
		conn := enginetest.Dial(t, once.Addr())
		runLoopRounds(t, engine)
		cancel()
		assert.ErrorIs(t, failure(t, once), context.Canceled)
		_, err := io.ReadAll(neterr.Reader(conn))
		assert.ErrorIs(t, err, testenv.NetReset)
	})
}

func TestOneshotRacedAgainstCloseHasOneOutcome(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		rounds := testenv.Size(300)
		for round := range rounds {
			once := listenOnce(t.Context(), t, engine, enginetest.Echo{}, acceptor.Config{})
			peer := enginetest.Dial(t, once.Addr())
			for start := time.Now(); time.Since(start) < time.Duration(round*300/rounds)*time.Microsecond; {
				continue
			}
			require.NoError(t, once.Close())
			if _, err := once.Wait(wait.Context(t)); err == nil {
				enginetest.RoundTrip(t, peer, "won")
			} else {
				_, err := io.ReadAll(neterr.Reader(peer))
				require.ErrorIs(t, err, testenv.NetReset)
			}
			require.NoError(t, peer.Close())
		}
	})
}
