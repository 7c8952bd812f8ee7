package faults

import (
	"cmp"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// TestLastWordAtTimeout sends a byte in every round, so that io_uring has a write in
// flight when the timeout is judged. The socket has room, so no output may be dropped.
func TestLastWordAtTimeout(t *testing.T) {
	t.Parallel()
	routes{viaBlocks, viaGroup}.eachTransport(t, svc.Config{Loops: 1}, func(r rig) {
		const maxTicks = 10_000 // which any socket has room for
		var tick func(c *svc.Conn) error
		tick = func(c *svc.Conn) error {
			ticks, _ := c.Value().(int)
			if c.SetValue(ticks + 1); ticks < maxTicks {
				_ = c.Post(func() error { return tick(c) }) // is not run once the connection is closing
			}
			return r.router.send(c, msgblock.CopyString("."))
		}
		s := r.serve(hooks{
			open: tick,
			timeout: func(c *svc.Conn, _ error) error {
				return cmp.Or(r.router.send(c, msgblock.CopyString("bye")), io.EOF)
			},
		}, svc.ConnConfig{ReadTimeout: 2 * time.Millisecond})
		for range 3 {
			c, p := s.pair()
			got, err := io.ReadAll(p)
			require.NoError(r, errors.Join(err, wait.For(r, c.closed)))
			require.Equal(r, strings.Repeat(".", c.Value().(int))+"bye", string(got))
		}
	})
}

func TestAbortSendsNothingHeldBack(t *testing.T) {
	t.Parallel()
	const text = "held back"
	messageRoutes.eachTransport(t, svc.Config{}, func(r rig) {
		for _, caller := range []string{"the handler", "another goroutine"} {
			r.run("from "+caller, func(r rig) {
				answered := make(chan struct{}, 1)
				c, p := r.pair(hooks{answer: func(c *svc.Conn, b *msgblock.Block, send sendFunc) error {
					b.Release()
					err := send(msgblock.CopyString(text))
					if answered <- struct{}{}; caller == "the handler" {
						c.Abort()
					}
					return err
				}}, svc.ConnConfig{BufferSize: kib})
				require.NoError(r, newSequence(0).send(p, 1))
				if wait.For(r, answered); caller != "the handler" {
					wait.Until(r, func() bool { return c.Queued() > 0 })
					c.Abort()
				}
				got, err := io.ReadAll(p)
				require.Empty(r, got)
				require.ErrorIs(r, p.ResetBehind(err), testenv.NetReset)
				cause := wait.For(r, c.closed)
				require.ErrorIs(r, cause, svc.ErrAborted)
				require.ErrorIs(r, cause, svc.ErrUnsent)
				require.EqualValues(r, len(text), c.Queued())
			})
		}
	})
}

// TestStopDoesNotHideLoss closes the engine in the callback that has just answered. The
// peer must get the answer or a reset, and not end of file in the answer's place.
func TestStopDoesNotHideLoss(t *testing.T) {
	t.Parallel()
	messageRoutes.eachBackend(t, svc.Config{}, func(r rig) {
		c, p := r.pair(hooks{answer: func(_ *svc.Conn, b *msgblock.Block, send sendFunc) error {
			return errors.Join(send(b), r.Engine.Close())
		}}, svc.ConnConfig{})
		require.NoError(r, newSequence(0).send(p, 1))
		got, err := io.ReadAll(p)
		if cause := wait.For(r, c.closed); len(got) == 0 {
			require.ErrorIs(r, p.ResetBehind(err), testenv.NetReset)
			require.ErrorIs(r, cause, svc.ErrUnsent)
		}
	})
}
