package faults

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func TestReusedDescriptor(t *testing.T) {
	t.Run("dials raced against cancellation", func(t *testing.T) {
		eachBackend(t, svc.Config{}, func(r rig) {
			dialers, dials := 8, testenv.Size(10_000)
			dead := r.refusingAddr()
			live := r.echoServer()
			resetting := r.connector(connector.Config{Control: func(fd int) error {
				sock.ResetOnClose(fd) // keeps the ports out of TIME_WAIT
				return nil
			}})
			ctx, finished := wait.Context(r), make([]atomic.Int32, dials)
			var opened, cancelled atomic.Int64
			require.NoError(r, concurrently(dialers, func(first int) error {
				for i := first; i < dials; i += dialers {
					to := live
					if i%3 == 0 {
						to = dead
					}
					switch err := raceDial(ctx, resetting, to, i, &finished[i]); {
					case err == nil && to == live:
						opened.Add(1)
					case errors.Is(err, context.Canceled):
						cancelled.Add(1)
					case to == live || !errors.Is(err, syscall.ECONNREFUSED):
						return errors.Join(fmt.Errorf("dial %d, to %v while %v listens, went wrong", i, to, live), err)
					}
				}
				return nil
			}))
			r.awaitConnections(0)
			r.stop()
			for i := range finished {
				require.EqualValues(r, 1, finished[i].Load(), "dial %d", i)
			}
			r.Logf("%d opened and %d were cancelled", opened.Load(), cancelled.Load())
			require.Positive(r, opened.Load())
			require.Positive(r, cancelled.Load())
		})
	})
}

// raceDial cancels an attempt after a varying time. If that succeeds all the
// same, it must have a connection of its own to an echo server.
func raceDial(ctx context.Context, c *connector.Connector, to inetaddr.Addr, i int, finished *atomic.Int32) error {
	const size = 8
	echo, outcome, ended := newSequence(i), make(chan error, 2), make(chan error, 1)
	attemptCtx, cancel := context.WithCancel(ctx)
	defer cancel()
	attempt := c.Begin(attemptCtx, "tcp", to.String(), hooks{
		input: func(c *svc.Conn, b *msgblock.Block) error {
			if err := echo.consume(c, b); err != nil || echo.count.Load() < size {
				return err
			}
			c.Abort()
			return nil
		},
		close: func(_ *svc.Conn, cause error) { ended <- cause },
	}, func(_ *svc.Conn, err error) {
		finished.Add(1)
		outcome <- err
	})
	if i%100 == 1 {
		<-attempt.Done()
	}
	for range i % 23 {
		runtime.Gosched()
	}
	if i%2 == 0 {
		cancel()
	} else {
		attempt.Cancel()
	}
	conn, err := attempt.Wait(ctx)
	if told := receive(ctx, outcome); (told == nil) != (err == nil) {
		return fmt.Errorf("the callback had %q, and Wait %q", fmt.Sprint(told), fmt.Sprint(err))
	}
	if err != nil {
		return err
	}
	err = conn.Send(newSequence(i).block(size))
	if cause := receive(ctx, ended); err != nil || !errors.Is(cause, svc.ErrAborted) {
		return fmt.Errorf("false success: %s", fmt.Sprint(err, cause)) // not wrapped, or it could pass for a refusal
	}
	return nil
}

func receive(ctx context.Context, outcome <-chan error) error {
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func TestNoFIN(t *testing.T) {
	t.Parallel()
	eachTransport(t, svc.Config{}, func(r rig) {
		var callbacks atomic.Int64
		count := func(*svc.Conn) error { callbacks.Add(1); return nil }
		c, p := r.pair(hooks{
			input: func(c *svc.Conn, b *msgblock.Block) error { return errors.Join(count(c), c.Send(b)) },
			close: func(c *svc.Conn, _ error) { _ = count(c) },
			eof:   count, drain: count, shutdown: count,
		}, svc.ConnConfig{Linger: time.Hour})
		enginetest.RoundTrip(r, p, "!") // so a receive is armed
		require.NoError(r, c.Close())
		require.NoError(r, expectEOF(p))
		require.NoError(r, wait.For(r, c.closed))

		// A socket that the ring still held would take these for ever.
		wait.Until(r, func() bool {
			_, err := p.TCP.Write([]byte("late"))
			return err != nil
		})
		require.NoError(r, r.Engine.Shutdown(wait.Context(r)))
		require.EqualValues(r, 2, callbacks.Load(), "one input and one close")
	})
}

func TestFrozenClose(t *testing.T) {
	t.Parallel()
	size := max(testenv.Size(8*mib), 2*mib) // over twice what the sockets hold
	queueAndClose := func(r rig, linger time.Duration) (servedConn, *peer) {
		c, p := r.pair(hooks{}, svc.ConnConfig{Linger: linger})
		r.limitSendBuffer(c, 128*kib)
		require.NoError(r, errors.Join(c.Send(newSequence(0).block(size)), c.Close()))
		return c, p
	}
	t.Run("peer never reads", func(t *testing.T) {
		testenv.SkipIfShort(t, "it waits for real timeouts")
		outputRoutes.eachTransport(t, svc.Config{Loops: 1}, func(r rig) {
			const linger = 100 * time.Millisecond
			start := time.Now()
			c, p := queueAndClose(r, linger)
			cause := wait.For(r, c.closed)
			require.GreaterOrEqual(r, time.Since(start), linger)
			require.Less(r, time.Since(start), 20*time.Second, "the default applied instead")
			require.ErrorIs(r, cause, svc.ErrLinger)
			require.ErrorIs(r, cause, svc.ErrUnsent)
			require.Greater(r, c.Queued(), int64(size/2))
			require.ErrorContains(r, cause, strconv.FormatInt(c.Queued(), 10))
			_, err := io.Copy(newSequence(0), p)
			require.ErrorIs(r, p.ResetBehind(err), testenv.NetReset, "the peer must not mistake truncated output for a complete stream")
		})
	})
	t.Run("others carry on and a slow reader gets all", func(t *testing.T) {
		outputRoutes.eachTransport(t, svc.Config{Loops: 1}, func(r rig) {
			c, p := queueAndClose(r, time.Hour)
			require.NoError(r, exchange(r.Dial(r.echoServer()), 1, mib))
			require.Empty(r, c.closed)
			input := newSequence(0)
			for range 32 {
				time.Sleep(time.Millisecond)
				require.NoError(r, input.expect(p, size/32))
			}
			require.NoError(r, expectEOF(p))
			require.NoError(r, wait.For(r, c.closed))
		})
	})
}

func TestPortStillBound(t *testing.T) {
	eachBackend(t, svc.Config{}, func(r rig) {
		// No other program is given a port of this address by chance.
		addr := enginetest.Loopback
		if runtime.GOOS == "linux" {
			addr = inetaddr.MustParse(fmt.Sprintf("127.77.%d.%d:0", os.Getpid()>>8&255, os.Getpid()&255))
		}
		for i := range testenv.Size(200) {
			r := r.withEngine(svc.Config{Loops: 1})
			a, err := acceptor.Listen(r.Engine, addr, enginetest.NewEcho, acceptor.Config{})
			require.NoError(r, err, "round %d", i)
			addr = a.Addr()
			p := r.Dial(addr)
			enginetest.RoundTrip(r, p, "hello")
			for range 2 {
				if i%2 == 0 {
					r.stop()
				} else {
					require.NoError(r, r.Engine.Shutdown(wait.Context(r)))
				}
				require.NoError(r, a.Close())
			}
			require.NoError(r, expectEOF(p))
			require.NoError(r, p.Close()) // the server's side now waits in TIME_WAIT
		}

		// An engine starts when it is made, so the earliest stop precedes its loops' first round.
		for range testenv.Size(50) {
			unused := r.withEngine(svc.Config{})
			unused.stop()
			require.NoError(r, unused.Engine.Shutdown(wait.Context(r)))
			_, err := acceptor.Listen(unused.Engine, addr, enginetest.NewEcho, acceptor.Config{})
			require.ErrorIs(r, err, svc.ErrStopped)
		}
		_, err := acceptor.Listen(r.Engine, addr, enginetest.NewEcho, acceptor.Config{})
		require.NoError(r, err)
	})
}
