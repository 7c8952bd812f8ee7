package connector_test

import (
	"context"
	"crypto/tls"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestBackoffDoublesToItsCapWithJitterAndALastingConnectionResetsIt(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		const least, most, refusals = time.Millisecond, 6 * time.Millisecond, 8
		ctx, cancel := context.WithCancel(wait.Context(t))
		defer cancel()
		addr := refusedAddr(t)
		var causes []error
		var waits []time.Duration
		err := newConnector(t, engine, connector.Config{}).Maintain(ctx, "tcp", addr, func() svc.Handler {
			p := newRecorder()
			p.open = func(c *svc.Conn) error {
				_, err := c.Schedule(20*most, 0, c.Close)
				return err
			}
			return p
		}, connector.Backoff{Min: least, Max: most, OnRetry: func(cause error, delay time.Duration) {
			switch causes, waits = append(causes, cause), append(waits, delay); len(waits) {
			case refusals:
				_, err := acceptor.Listen(engine, inetaddr.MustParse(addr), enginetest.NewEcho, acceptor.Config{})
				require.NoError(t, err)
			case refusals + 1:
				cancel()
			}
		}})
		require.ErrorIs(t, err, context.Canceled)
		require.Len(t, waits, refusals+1)
		for i := range refusals {
			ceiling := min(least<<i, most)
			assert.ErrorIs(t, causes[i], syscall.ECONNREFUSED)
			assert.True(t, ceiling/2 <= waits[i] && waits[i] <= ceiling, "wait %d is %v", i, waits[i])
		}
		assert.False(t, waits[5] == waits[6] && waits[6] == waits[7], "no jitter")
		assert.NoError(t, causes[refusals])
		assert.LessOrEqual(t, waits[refusals], least)
	})
}

func TestBriefConnectionsDoNotResetTheBackoff(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		ctx, cancel := context.WithCancel(wait.Context(t))
		defer cancel()
		retries := 0
		err := newConnector(t, engine, connector.Config{}).Maintain(ctx, "tcp", echoServer(t, engine, acceptor.Config{}).String(),
			func() svc.Handler {
				p := newRecorder()
				p.open = (*svc.Conn).Close
				return p
			}, connector.Backoff{Min: time.Millisecond, Max: time.Hour, OnRetry: func(_ error, delay time.Duration) {
				assert.GreaterOrEqual(t, delay, time.Millisecond<<retries/2)
				if retries++; retries == 5 {
					cancel()
				}
			}})
		assert.ErrorIs(t, err, context.Canceled)
	})
}

// A slowCloser makes it plain if nobody waits for its HandleClose.
type slowCloser struct{ *recorder }

func (s slowCloser) HandleClose(c *svc.Conn, cause error) {
	time.Sleep(10 * time.Millisecond)
	s.recorder.HandleClose(c, cause)
}

func TestCancelledMaintainReturnsAfterHandleClose(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		c, addr := newConnector(t, engine, connector.Config{}), echoServer(t, engine, acceptor.Config{}).String()
		for _, whileOpening := range []bool{false, true} {
			ctx, cancel := context.WithCancel(t.Context())
			p := newRecorder()
			p.open = func(c *svc.Conn) error {
				if !whileOpening {
					return c.Post(func() error { cancel(); return nil })
				}
				cancel()
				for deadline := time.Now().Add(wait.Limit); c.Send(nil) == nil && time.Now().Before(deadline); {
					time.Sleep(time.Millisecond)
				}
				return nil
			}
			err := c.Maintain(ctx, "tcp", addr, func() svc.Handler { return slowCloser{p} }, connector.Backoff{})
			cancel()
			assert.ErrorIs(t, err, context.Canceled)
			assert.Len(t, p.closed, 1, "while opening: %v", whileOpening)
		}
	})
}

func TestMaintainEndsWithTheEngine(t *testing.T) {
	for _, when := range []string{"connected", "waiting"} {
		t.Run(when, func(t *testing.T) {
			eachStop(t, func(t *testing.T, engine *svc.Engine, stop func()) {
				addr := refusedAddr(t)
				if when == "connected" {
					addr = silentListener(t).Addr().String()
				}
				p := newRecorder()
				p.open = func(c *svc.Conn) error { return c.Post(func() error { stop(); return nil }) }
				for range 2 {
					err := newConnector(t, engine, connector.Config{}).Maintain(wait.Context(t), "tcp", addr, func() svc.Handler { return p },
						connector.Backoff{Min: time.Hour, OnRetry: func(error, time.Duration) { stop() }})
					assert.ErrorIs(t, err, svc.ErrStopped)
					require.NoError(t, engine.Wait(wait.Context(t)))
				}
			})
		})
	}
}

func TestMaintainDoesNotRetryABadArgument(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		addr := silentListener(t).Addr().String()
		for _, c := range []struct {
			cause, network, address string
			cfg                     connector.Config
			newHandler              func() svc.Handler
			backoff                 connector.Backoff
		}{
			{cause: "unknown network", network: "udp", address: addr, newHandler: enginetest.NewEcho},
			{cause: "malformed", network: "tcp", address: "[", newHandler: enginetest.NewEcho},
			{cause: "no address suits", network: "tcp6", address: addr, newHandler: enginetest.NewEcho},
			{cause: "path must", network: "unix", newHandler: enginetest.NewEcho},
			{cause: "ServerName", network: "unix", address: "/nowhere", cfg: connector.Config{TLS: &tls.Config{}}, newHandler: enginetest.NewEcho},
			{cause: "nil handler", network: "tcp", address: addr, newHandler: func() svc.Handler { return nil }},
			{cause: "nil handler", network: "tcp", address: addr},
			{cause: "back-off", network: "tcp", address: addr, newHandler: enginetest.NewEcho, backoff: connector.Backoff{Min: 2, Max: 1}},
			{cause: "back-off", network: "tcp", address: addr, newHandler: enginetest.NewEcho, backoff: connector.Backoff{Max: -1}},
		} {
			ctx, cancel := context.WithCancel(t.Context())
			c.backoff.OnRetry = func(error, time.Duration) { cancel() }
			assert.ErrorContains(t, newConnector(t, engine, c.cfg).Maintain(ctx, c.network, c.address, c.newHandler, c.backoff), c.cause)
			cancel()
		}
	})
}
