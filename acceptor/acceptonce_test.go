package acceptor_test

import (
	"context"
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
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func requirePeer(t *testing.T, once *acceptor.Oneshot, client net.Conn) {
	t.Helper()
	conn, err := once.Wait(wait.Context(t))
	require.NoError(t, err)
	require.Equal(t, client.LocalAddr().String(), conn.RemoteAddr().String())
}

func outcome(t *testing.T, once *acceptor.Oneshot) error {
	t.Helper()
	errs := make(chan error, 1)
	once.AfterDone(func(_ *svc.Conn, err error) { errs <- err })
	return wait.For(t, errs)
}

func TestAcceptOnceAgainTakesTheClientsThatWaited(t *testing.T) {
	enginetest.EachPlain(t, svc.Config{}, func(r enginetest.Rig) {
		a := r.Listen(nil, acceptor.Config{Manual: true})
		a.Permit(5)
		clients := []*net.TCPConn{enginetest.Dial(r, a.Addr()), enginetest.Dial(r, a.Addr()), enginetest.Dial(r, a.Addr())}
		for i, text := range []string{"one", "two", "three"} {
			runLoopRounds(r.T, r.Engine)
			require.EqualValues(r, i, a.Stats().Accepted)
			h := opener{open: func(c *svc.Conn) error { _, err := io.WriteString(c, text); return err }}
			ctx, cancel := context.WithCancel(r.Context())
			requirePeer(r.T, a.AcceptOnce(ctx, h), clients[i])
			cancel()
			r.Peer(clients[i]).Expect(text)
		}
	})
}

func TestAcceptOnceIsServedInOrderAndBeforePermits(t *testing.T) {
	enginetest.EachPlain(t, svc.Config{}, func(r enginetest.Rig) {
		var calls atomic.Int32
		a := r.Listen(enginetest.NewEcho, acceptor.Config{Manual: true, Validate: func(_, _ inetaddr.Addr) bool { return calls.Add(1) > 1 }})
		a.Permit(1)
		a.AcceptOnce(r.Context(), welcome{text: "first"})
		withdrawn := a.AcceptOnce(r.Context(), welcome{text: "never"})
		a.AcceptOnce(r.Context(), welcome{text: "second"})
		require.NoError(r, withdrawn.Close())
		assert.ErrorIs(r, dialAndRead(a.Addr()), testenv.NetReset)
		r.Dial(a.Addr()).ExpectLast("first")
		r.Dial(a.Addr()).ExpectLast("second")
		dialEchoed(r.T, a.Addr())
	})
}

func TestAcceptOnceFailsWithoutEndingTheListener(t *testing.T) {
	enginetest.EachTransport(t, svc.Config{}, func(r enginetest.Rig) {
		a := r.Listen(nil, acceptor.Config{Manual: true})
		brief, cancel := context.WithTimeout(r.Context(), time.Millisecond)
		defer cancel()
		for range 2 {
			assert.ErrorIs(r, outcome(r.T, a.AcceptOnce(brief, enginetest.Echo{})), context.DeadlineExceeded)
		}
		assert.ErrorContains(r, outcome(r.T, a.AcceptOnce(r.Context(), nil)), "handler")

		unwelcome := errors.New("unwelcome")
		once := a.AcceptOnce(r.Context(), opener{open: func(*svc.Conn) error { return unwelcome }})
		_, _ = io.ReadAll(r.Dial(a.Addr()))
		assert.ErrorIs(r, outcome(r.T, once), unwelcome)

		once = a.AcceptOnce(r.Context(), enginetest.Echo{})
		peer := r.Dial(a.Addr())
		enginetest.RoundTrip(r, peer, "still listening")
		assert.NoError(r, outcome(r.T, once))

		once = a.AcceptOnce(r.Context(), enginetest.Echo{})
		require.NoError(r, a.Close())
		assert.ErrorIs(r, outcome(r.T, once), net.ErrClosed)
		assert.ErrorIs(r, outcome(r.T, a.AcceptOnce(r.Context(), enginetest.Echo{})), net.ErrClosed)
		select {
		case <-a.Done():
			r.Fatal("done while a connection is open")
		default:
		}
		peer.Reset()
		wait.For(r, a.Done())
	})
}

func TestAcceptOnceCancelledDuringValidate(t *testing.T) {
	enginetest.EachPlain(t, svc.Config{}, func(r enginetest.Rig) {
		validating, verdict := make(chan struct{}), make(chan bool)
		a := r.Listen(nil, acceptor.Config{Manual: true, Validate: func(_, _ inetaddr.Addr) bool {
			validating <- struct{}{}
			return <-verdict
		}})
		for _, valid := range []bool{true, false} {
			once := a.AcceptOnce(r.Context(), enginetest.Echo{})
			client := enginetest.Dial(r, a.Addr())
			wait.For(r, validating)
			require.NoError(r, once.Close())
			if verdict <- valid; valid {
				requirePeer(r.T, once, client)
			} else {
				assert.ErrorIs(r, outcome(r.T, once), net.ErrClosed)
			}
		}
	})
}

func TestAcceptOnceLosesNoClientToATimeout(t *testing.T) {
	enginetest.EachPlain(t, svc.Config{}, func(r enginetest.Rig) {
		a := r.Listen(nil, acceptor.Config{Manual: true})
		for round := range testenv.Size(200) {
			client := enginetest.Dial(r, a.Addr())
			ctx, cancel := context.WithTimeout(r.Context(), time.Duration(round%25)*4*time.Microsecond)
			once := a.AcceptOnce(ctx, enginetest.Echo{})
			if outcome(r.T, once) != nil {
				once = a.AcceptOnce(r.Context(), enginetest.Echo{})
			}
			cancel()
			requirePeer(r.T, once, client)
			enginetest.RoundTrip(r, client, "kept")
			r.Peer(client).Reset()
		}
	})
}

func TestShutdownWaitsForAfterDoneAndSurvivesItsPanic(t *testing.T) {
	enginetest.EachPlain(t, svc.Config{}, func(r enginetest.Rig) {
		var causes []error
		for _, once := range []*acceptor.Oneshot{
			r.Listen(nil, acceptor.Config{Manual: true}).AcceptOnce(r.Context(), enginetest.Echo{}),
			listenOnce(r.Context(), r.T, r.Engine, enginetest.Echo{}, acceptor.Config{}),
		} {
			once.AfterDone(func(*svc.Conn, error) { panic("in AfterDone") })
			once.AfterDone(func(_ *svc.Conn, err error) { causes = append(causes, err) })
		}
		require.NoError(r, r.Engine.Shutdown(wait.Context(r)))
		require.Len(r, causes, 2)
		for _, cause := range causes {
			assert.ErrorIs(r, cause, svc.ErrStopped)
		}
	})
}
