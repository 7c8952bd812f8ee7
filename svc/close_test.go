package svc_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

var errHandler = errors.New("the handler's own error")

func TestEchoIsWholeAfterAHalfClose(t *testing.T) {
	each(t, func(r *rig) {
		h := echoing()
		_, p := r.connect(svc.ConnConfig{HighWater: 8 << 10}, h)
		p.SendLastInBackground(flood)
		p.ExpectLast(string(flood))
		assert.NoError(r, h.cause())
	})
}

func TestHandlerMayAnswerLongAfterEndOfFile(t *testing.T) {
	each(t, func(r *rig) {
		eof, ended := notifier()
		h := &probe{eof: eof}
		c, p := r.connect(svc.ConnConfig{}, h)
		p.Send("question")
		p.HalfClose()
		wait.For(r, ended)
		h.Expect("question")
		r.congest(c)
		assert.Empty(r, h.closed)
		require.NoError(r, c.CloseWrite())
		p.ExpectLast(string(flood))
		assert.NoError(r, h.cause())
		assert.Empty(r, ended, "HandleEOF came twice")
	})
}

func TestInputGoesOnAfterCloseWrite(t *testing.T) {
	each(t, func(r *rig) {
		h := &probe{eof: keepOpen}
		c, p := r.connect(svc.ConnConfig{}, h)
		r.send(c, "last words")
		require.NoError(r, errors.Join(c.CloseWrite(), c.CloseWrite()))
		require.ErrorIs(r, c.Send(msgblock.CopyString("late")), svc.ErrClosed)
		p.ExpectLast("last words")
		p.Send("answer")
		h.Expect("answer")
		p.HalfClose()
		assert.NoError(r, h.cause())
	})
}

func TestCloseSendsAllToAPeerThatIsStillSending(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{}, h)
		r.congest(c)
		require.NoError(r, errors.Join(c.Close(), c.Close()))
		p.Send(string(flood))
		p.Expect(string(flood))
		assert.NoError(r, h.cause())
		assert.Empty(r, h.inputs)
		assert.Zero(r, c.Queued())
	})
}

func TestCloseDoesNotWaitForAQuietPeer(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{Linger: never}, h)
		require.NoError(r, c.Close())
		assert.NoError(r, h.cause())
		p.ExpectLast("")

		h = new(probe)
		c, p = r.connect(svc.ConnConfig{Linger: never}, h)
		r.send(c, "last words")
		require.NoError(r, c.Close())
		assert.NoError(r, h.cause())
		p.ExpectLast("last words")
	})
}

func TestLingerEndsACloseAndReportsTheLoss(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{Linger: brief}, h)
		r.congest(c)
		require.NoError(r, c.Close())
		cause := h.cause()
		require.ErrorIs(r, cause, svc.ErrLinger)
		require.ErrorIs(r, cause, os.ErrDeadlineExceeded)
		require.ErrorIs(r, cause, svc.ErrUnsent)
		require.Positive(r, c.Queued())
		require.ErrorContains(r, cause, fmt.Sprint(c.Queued(), " bytes"))
		assert.Zero(r, r.Engine.Stats().Queued)
		p.ExpectReset()
	})
}

func TestOrderlyEndGivesUpOnAPeerThatTakesNothing(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, _ := r.connect(svc.ConnConfig{Linger: brief}, h)
		r.congest(c)
		require.NoError(r, c.Post(func() error { return io.EOF }))
		assert.ErrorIs(r, h.cause(), svc.ErrLinger)
	})
}

func TestAbortResetsEvenDuringClose(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{Linger: never}, h)
		r.congest(c)
		require.NoError(r, c.Close())
		c.Abort()
		cause := h.cause()
		require.ErrorIs(r, cause, svc.ErrAborted)
		require.ErrorIs(r, cause, svc.ErrUnsent)
		p.ExpectReset()
	})
}

func TestAbortOfAnIdleConnectionIsNoCleanEnd(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{}, h)
		c.Abort()
		p.ExpectReset()
		assert.NotErrorIs(r, h.cause(), svc.ErrUnsent)
	})
}

func TestPeersResetIsTheCause(t *testing.T) {
	each(t, func(r *rig) {
		h := echoing()
		_, p := r.connect(svc.ConnConfig{}, h)
		enginetest.RoundTrip(r, p, "settled")
		p.Reset()
		assert.ErrorIs(r, h.cause(), syscall.ECONNRESET)
	})
}

func TestCallbacksErrorClosesBehindItsReply(t *testing.T) {
	each(t, func(r *rig) {
		for _, err := range []error{errHandler, fmt.Errorf("wrapped: %w", io.EOF)} {
			h := &probe{input: func(c *svc.Conn, b *msgblock.Block) error { return errors.Join(c.Send(b), err) }}
			_, p := r.connect(svc.ConnConfig{Framing: frame.LF()}, h)
			p.Send("first\nsecond\n")
			p.ExpectLast("first\n")
			assert.ErrorIs(r, h.cause(), err)
		}
	})
}

func TestCallsAfterTheEndFail(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, _ := r.connect(svc.ConnConfig{}, h)
		require.NoError(r, c.Close())
		require.NoError(r, h.cause())
		r.awaitRounds(c)
		unexpected := func() error { panic("called after the end") }
		_, scheduleErr := c.Schedule(0, 0, unexpected)
		_, writeErr := c.Write(flood[:1])
		for _, err := range []error{
			scheduleErr, writeErr, c.Post(unexpected), c.SendWait(r.Context(), msgblock.New(1)),
			c.SendNotify(msgblock.New(1), func(error) { _ = unexpected() }), c.SendFile(bytes.NewReader(flood), 0, 1, nil),
			c.Control(func(int) error { return unexpected() }),
		} {
			require.ErrorIs(r, err, svc.ErrClosed)
		}
		c.Pause()
		c.Resume()
		c.Flush()
		c.Abort()
		r.awaitRounds(c)
		assert.Zero(r, c.LocalAddr())
		assert.Zero(r, r.Engine.Stats().Panics)
	})
}

// inEveryCallback makes one connection for each callback, in which that calls f.
func inEveryCallback(r *rig, f func(*svc.Conn) error, check func(h *probe)) {
	run := func(cfg svc.ConnConfig, h *probe, provoke func(*svc.Conn, *peer)) {
		provoke(r.connect(cfg, h))
		check(h)
	}
	opener := r.watch(&probe{open: f})
	r.Dial(r.listen(acceptor.Config{FirstRead: true}, opener)).Send("x") // so that a reset cannot fail the dial
	check(opener)
	run(svc.ConnConfig{}, &probe{input: func(c *svc.Conn, b *msgblock.Block) error {
		b.Release()
		return f(c)
	}}, func(_ *svc.Conn, p *peer) { p.Send("x") })
	run(svc.ConnConfig{}, &probe{eof: f}, func(_ *svc.Conn, p *peer) { p.HalfClose() })
	run(svc.ConnConfig{HighWater: 1}, &probe{drain: f}, func(c *svc.Conn, _ *peer) { r.send(c, "x") })
	run(svc.ConnConfig{IdleTimeout: brief}, &probe{timeout: func(c *svc.Conn, _ error) error {
		if c.Value() == nil {
			return nil
		}
		return f(c)
	}}, func(c *svc.Conn, _ *peer) { c.SetValue("dialled") })
	run(svc.ConnConfig{}, new(probe), func(c *svc.Conn, _ *peer) {
		require.NoError(r, c.Post(func() error { return f(c) }))
	})
	run(svc.ConnConfig{}, new(probe), func(c *svc.Conn, _ *peer) {
		_, err := c.Schedule(0, 0, func() error { return f(c) })
		require.NoError(r, err)
	})
	run(svc.ConnConfig{}, new(probe), func(c *svc.Conn, _ *peer) {
		require.NoError(r, c.SendNotify(msgblock.New(0), func(error) { _ = f(c) }))
	})
}

func TestCloseFromEveryCallbackDoesNotNest(t *testing.T) {
	each(t, func(r *rig) {
		inEveryCallback(r, func(c *svc.Conn) error { return errors.Join(c.Send(msgblock.CopyString("bye")), c.Close()) },
			func(h *probe) { require.NoError(r, h.cause()) })
	})
}

func TestPanicInAnyCallbackAbortsOnlyItsConnection(t *testing.T) {
	eachPlainWith(t, svc.Config{Loops: 1}, func(r *rig) {
		_, bystander := r.connect(svc.ConnConfig{}, echoing())
		var count int64
		inEveryCallback(r, func(*svc.Conn) error { panic("boom") }, func(h *probe) {
			var p *svc.PanicError
			require.ErrorAs(r, h.cause(), &p)
			assert.Equal(r, "boom", p.Value)
			assert.Contains(r, string(p.Stack), "TestPanicInAnyCallback")
			enginetest.RoundTrip(r, bystander, "unharmed")
			count++
		})
		assert.Equal(r, count, r.Engine.Stats().Panics)
	})
}

func TestPanicInHandleCloseStillClosesTheSocket(t *testing.T) {
	each(t, func(r *rig) {
		c, p := r.connect(svc.ConnConfig{}, &probe{close: func(*svc.Conn) { panic("boom") }})
		c.Abort()
		p.ExpectReset()
		assert.NoError(r, r.Engine.Shutdown(wait.Context(r)))
	})
}

func TestPanicInAReleaseHookDoesNotPassTheRestForSent(t *testing.T) {
	eachPlain(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{}, h)
		b := msgblock.Copy(flood[:2000])
		b.Attach(nil, func() { panic("boom") })
		b.SetNext(msgblock.Copy(flood))
		require.NoError(r, c.Send(b))
		require.NoError(r, c.Close())
		if n, _ := io.Copy(io.Discard, p); n < int64(2000+len(flood)) {
			assert.ErrorIs(r, h.cause(), svc.ErrUnsent)
		} else {
			assert.NoError(r, h.cause()) // the ring contains the panic and carries on
		}
	})
}

func TestPanicOrAbortInHandleCloseIsNoCleanEnd(t *testing.T) {
	eachPlain(t, func(r *rig) {
		c, p := r.connect(svc.ConnConfig{}, new(probe))
		require.NoError(r, c.Post(func() error { panic("boom") }))
		p.ExpectReset()
		_, p = r.connect(svc.ConnConfig{}, &probe{close: (*svc.Conn).Abort})
		require.NoError(r, r.Engine.Close())
		p.ExpectReset()
	})
}

func TestAbortAfterDeliverySendsAllAndThenResets(t *testing.T) {
	testenv.SkipOnWine(t, "it lacks SIO_TCP_INFO, so the reset waits for the end of Linger")
	each(t, func(r *rig) {
		for _, halfClosed := range []bool{false, true} {
			h := &probe{eof: keepOpen}
			c, p := r.connect(svc.ConnConfig{Linger: never}, h)
			if halfClosed {
				p.HalfClose()
				require.NoError(r, p.TCP.CloseWrite())
				r.awaitRounds(c)
			}
			r.congest(c)
			c.AbortAfterDelivery()
			p.Expect(string(flood))
			p.ExpectReset()
			cause := h.cause()
			require.ErrorIs(r, cause, svc.ErrAborted)
			require.NotErrorIs(r, cause, svc.ErrUnsent)
		}
	})
}

func TestAbortAfterDeliveryResetsByTheEndOfLinger(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{Linger: brief}, h)
		r.send(c, "last words")
		p.Expect("last words")
		c.AbortAfterDelivery()
		p.ExpectReset()
		assert.ErrorIs(r, h.cause(), svc.ErrAborted)
	})
}

// resetBehind has the peer of a paused connection send text and reset, and waits
// until a write has found that out.
func (r *rig) resetBehind(text string, c *svc.Conn, p *peer) {
	c.Pause()
	r.awaitRounds(c)
	p.Send(text)
	p.Reset()
	wait.Until(r, func() bool { return c.Send(msgblock.CopyString("x")) != nil })
}

func TestInputFromBeforeAResetIsStillDelivered(t *testing.T) {
	each(t, func(r *rig) {
		eof, ended := notifier()
		h, failed := &probe{eof: eof}, make(chan error, 1)
		c, p := r.connect(svc.ConnConfig{Linger: never}, h)
		require.NoError(r, c.SendNotify(msgblock.Copy(flood), func(err error) { failed <- err }))
		r.resetBehind("too large", c, p)
		require.ErrorIs(r, wait.For(r, failed), syscall.ECONNRESET)
		c.Resume()
		h.Expect("too large")
		cause := h.cause()
		require.ErrorIs(r, cause, syscall.ECONNRESET)
		require.ErrorIs(r, cause, svc.ErrUnsent)
		assert.Empty(r, ended)
	})
}

func TestResetConnectionThatIsNeverResumedEndsAtLinger(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{Linger: brief}, h)
		r.resetBehind("unread", c, p)
		assert.ErrorIs(r, h.cause(), syscall.ECONNRESET)
	})
}

func TestResetWaitsBehindFramesThatAreHeld(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		h.input = func(c *svc.Conn, b *msgblock.Block) error {
			c.Pause()
			h.inputs <- consume(b)
			return nil
		}
		c, p := r.connect(lines, h)
		p.Send("a\nb\nc\n")
		h.Expect("a")
		p.Reset()
		for _, want := range []string{"b", "c"} {
			r.awaitRounds(c)
			c.Resume()
			h.Expect(want)
		}
		c.Resume()
		assert.ErrorIs(r, h.cause(), syscall.ECONNRESET)
	})
}
