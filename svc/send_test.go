package svc_test

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func TestCongestionPausesInputUntilHandleDrain(t *testing.T) {
	each(t, func(r *rig) {
		h, drained := new(probe), make(chan int64, 1)
		h.drain = func(c *svc.Conn) error {
			assert.False(r, c.Congested())
			assert.Empty(r, h.inputs, "input came before HandleDrain")
			drained <- c.Queued()
			return nil
		}
		c, p := r.connect(svc.ConnConfig{HighWater: 8 << 10, LowWater: 100}, h)
		r.awaitRounds(c) // only a connection that has begun to read can count as paused
		r.congest(c)
		require.True(r, c.Congested())
		p.Send("waits")
		r.awaitRounds(c)
		assert.Positive(r, r.Engine.Stats().Pauses)
		p.Expect(string(flood))
		assert.LessOrEqual(r, wait.For(r, drained), int64(100))
		h.Expect("waits")
	})
}

func TestCongestionBeginsExactlyAtHighWater(t *testing.T) {
	each(t, func(r *rig) {
		r.connect(svc.ConnConfig{HighWater: 10}, &probe{open: func(c *svc.Conn) error {
			_, err := c.Write(flood[:9])
			assert.False(r, c.Congested())
			_, err2 := c.Write(flood[:1])
			assert.True(r, c.Congested())
			assert.EqualValues(r, 10, c.Queued())
			return errors.Join(err, err2)
		}})
	})
}

func TestKeepReadingDeliversDuringCongestion(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{KeepReading: true}, h)
		r.congest(c)
		p.Send("arrives")
		h.Expect("arrives")
		assert.True(r, c.Congested())
	})
}

func TestSendLimitRefusesAWholeMessageAndNothingElse(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{HighWater: 10, SendLimit: 20}, h)
		r.congest(c) // an empty queue takes any size
		released := false
		b := msgblock.CopyString("refused")
		b.Attach(nil, func() { released = true })
		require.ErrorIs(r, c.Send(b), svc.ErrSendLimit)
		assert.True(r, released)
		p.Expect(string(flood))
		require.NoError(r, c.SendWait(wait.Context(r), msgblock.CopyString("taken")))
		p.Expect("taken")
	})
}

func TestEmptyNotificationsCannotPileUpWithoutBound(t *testing.T) {
	eachPlain(t, func(r *rig) {
		r.connect(svc.ConnConfig{HighWater: 1 << 10, SendLimit: 1 << 10}, &probe{open: func(c *svc.Conn) (err error) {
			for range 100 {
				err = c.SendNotify(nil, func(error) {})
			}
			assert.ErrorIs(r, err, svc.ErrSendLimit)
			return nil
		}})
	})
}

func TestPausesNestAndHoldEndOfFileBack(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{}, h)
		c.Resume() // undoes nothing
		c.Pause()
		c.Pause()
		p.Send("held")
		p.HalfClose()
		c.Resume()
		r.awaitRounds(c)
		assert.Empty(r, h.inputs)
		assert.Empty(r, h.closed)
		c.Resume()
		h.Expect("held")
		assert.NoError(r, h.cause())
	})
}

func TestPausingAfterEveryInputLosesNothing(t *testing.T) {
	each(t, func(r *rig) {
		_, p := r.connect(svc.ConnConfig{}, &probe{input: func(c *svc.Conn, b *msgblock.Block) error {
			c.Pause()
			return errors.Join(c.Send(b), c.Loop().Post(c.Resume))
		}})
		p.SendLastInBackground(flood)
		p.ExpectLast(string(flood))
	})
}

func TestConcurrentSendersKeepTheirOrderAndStayNearHighWater(t *testing.T) {
	const senders, records, highWater = 4, 500, 1 << 10
	each(t, func(r *rig) {
		c, p := r.connect(svc.ConnConfig{HighWater: highWater, SendLimit: highWater}, new(probe))
		var sending sync.WaitGroup
		defer sending.Wait()
		defer c.Abort()
		for sender := range senders {
			sending.Go(func() {
				for i := range records {
					b := msgblock.CopyString(fmt.Sprint(sender, " "))
					b.SetNext(msgblock.CopyString(fmt.Sprintln(i)))
					assert.NoError(r, c.SendWait(r.Context(), b))
					assert.Less(r, c.Queued(), int64(highWater+10))
				}
			})
		}
		var next [senders]int
		lines := bufio.NewReader(p)
		for range senders * records {
			var sender, i int
			_, err := fmt.Fscanln(lines, &sender, &i)
			require.NoError(r, err)
			require.Equal(r, next[sender], i)
			next[sender]++
		}
	})
}

func TestSendWaitDoesNotMeetTheSendLimit(t *testing.T) {
	eachPlain(t, func(r *rig) {
		c, p := r.connect(svc.ConnConfig{HighWater: 100, SendLimit: 100, BufferSize: 100}, new(probe))
		r.send(c, "held ")
		require.NoError(r, c.SendWait(r.Context(), msgblock.Copy(flood[:100])))
		p.Expect("held " + string(flood[:100]))
	})
}

func TestSendWaitEndsWithItsContextOrTheOutput(t *testing.T) {
	each(t, func(r *rig) {
		for _, end := range []func(*svc.Conn) error{(*svc.Conn).Close, (*svc.Conn).CloseWrite} {
			c, p := r.connect(svc.ConnConfig{}, new(probe))
			r.congest(c)
			waited := make(chan error)
			go func() { waited <- c.SendWait(r.Context(), msgblock.CopyString("x")) }()
			ctx, cancel := context.WithTimeout(r.Context(), time.Millisecond)
			require.ErrorIs(r, c.SendWait(ctx, msgblock.CopyString("x")), context.DeadlineExceeded)
			cancel()
			require.NoError(r, end(c))
			require.ErrorIs(r, wait.For(r, waited), svc.ErrClosed)
			p.ExpectLast(string(flood))
		}
	})
}

func TestSendNotifyWaitsForTheKernel(t *testing.T) {
	each(t, func(r *rig) {
		c, p := r.connect(svc.ConnConfig{}, new(probe))
		r.congest(c)
		done := make(chan string, 2)
		for _, name := range []string{"a", "b"} {
			require.NoError(r, c.SendNotify(msgblock.CopyString(name), func(err error) { done <- fmt.Sprint(name, err) }))
		}
		r.awaitRounds(c)
		assert.Empty(r, done)
		p.Expect(string(flood) + "ab")
		assert.Equal(r, "a<nil>", wait.For(r, done))
		assert.Equal(r, "b<nil>", wait.For(r, done))
	})
}

func TestSendNotifyGetsTheCauseBeforeHandleClose(t *testing.T) {
	each(t, func(r *rig) {
		done := make(chan error, 2)
		h := &probe{close: func(*svc.Conn) { assert.Len(r, done, 1) }}
		c, _ := r.connect(svc.ConnConfig{}, h)
		require.NoError(r, c.SendNotify(msgblock.Copy(flood), func(err error) { done <- err }))
		c.Abort()
		assert.Equal(r, h.cause(), wait.For(r, done))
	})
}

func TestReleaseHookMayUseTheConnection(t *testing.T) {
	each(t, func(r *rig) {
		c, p := r.connect(svc.ConnConfig{BufferSize: 3}, new(probe))
		for _, text := range []string{"kept", "copied"} {
			if text == "copied" {
				r.send(c, "-")
			}
			b := msgblock.CopyString(text)
			b.Attach(nil, func() { assert.NoError(r, c.Send(msgblock.CopyString("hook"))) })
			require.NoError(r, c.Send(b))
			p.Expect(map[string]string{"kept": "kepthook", "copied": "-copiedhook"}[text])
		}
	})
}

func TestForwardStopsAtAStalledSinkAndLeavesTheOtherWayOpen(t *testing.T) {
	each(t, func(r *rig) {
		var source, sink atomic.Pointer[svc.Conn]
		relayTo := func(dst *atomic.Pointer[svc.Conn]) *probe {
			return &probe{
				input: func(c *svc.Conn, b *msgblock.Block) error { return c.Forward(dst.Load(), b) },
				eof:   func(*svc.Conn) error { return dst.Load().CloseWrite() },
			}
		}
		cfg := svc.ConnConfig{HighWater: 16 << 10, SendLimit: 128 << 10}
		from, to := relayTo(&sink), relayTo(&source)
		in, producer := r.connect(cfg, from)
		out, consumer := r.connect(cfg, to)
		source.Store(in)
		sink.Store(out)
		producer.SendLastInBackground(flood)
		wait.Until(r, out.Congested)
		consumer.Send("upstream")
		consumer.HalfClose()
		producer.ExpectLast("upstream")
		consumer.ExpectLast(string(flood))
		assert.NoError(r, errors.Join(from.cause(), to.cause()))
	})
}

func TestForwardResumesItsSourceWhenTheSinkDies(t *testing.T) {
	each(t, func(r *rig) {
		sink, _ := r.connect(svc.ConnConfig{}, new(probe))
		r.congest(sink)
		forwarded := make(chan struct{}, 2)
		h := &probe{input: func(c *svc.Conn, b *msgblock.Block) error {
			defer func() { forwarded <- struct{}{} }()
			return c.Forward(sink, b)
		}}
		_, p := r.connect(svc.ConnConfig{}, h)
		p.Send("pauses")
		wait.For(r, forwarded)
		p.Send("fails")
		sink.Abort()
		assert.ErrorIs(r, h.cause(), svc.ErrClosed)
	})
}

func TestBufferedOutputLeavesOnSizeFlushCongestionAndClose(t *testing.T) {
	each(t, func(r *rig) {
		for _, trial := range []struct {
			cfg     svc.ConnConfig
			release func(*svc.Conn)
		}{
			{svc.ConnConfig{BufferSize: 5}, func(c *svc.Conn) { r.send(c, "5") }},
			{svc.ConnConfig{BufferSize: 99, HighWater: 5}, func(c *svc.Conn) { r.send(c, "5") }},
			{svc.ConnConfig{BufferDelay: never}, (*svc.Conn).Flush},
			{svc.ConnConfig{BufferSize: 99}, func(c *svc.Conn) { _ = c.Close() }},
			{svc.ConnConfig{BufferSize: 99}, func(c *svc.Conn) { _ = c.CloseWrite() }},
		} {
			c, p := r.connect(trial.cfg, new(probe))
			c.Flush() // is not remembered
			r.send(c, "held")
			r.awaitRounds(c)
			require.EqualValues(r, 4, c.Queued())
			trial.release(c)
			p.Expect("held")
			r.awaitRounds(c)
			if c.Send(msgblock.CopyString("+")) == nil {
				r.awaitRounds(c)
				assert.EqualValues(r, 1, c.Queued(), "buffering did not resume")
			}
		}
	})
}

func TestBufferDelayHoldsEachBatchForItsTime(t *testing.T) {
	each(t, func(r *rig) {
		c, p := r.connect(svc.ConnConfig{BufferDelay: brief}, new(probe))
		for range 2 {
			start := time.Now()
			r.send(c, "held")
			p.Expect("held")
			assert.GreaterOrEqual(r, time.Since(start), brief)
		}
	})
}

func TestFramesAreWholeHoweverTheyAreCut(t *testing.T) {
	each(t, func(r *rig) {
		var wire []byte
		for _, size := range []int{0, 1, 70_000, 3, 200_000} {
			wire = append(binary.BigEndian.AppendUint32(wire, uint32(size)), flood[:size]...)
		}
		wire = append(wire, make([]byte, 4*10_000)...) // more frames than one turn takes
		frames := 0
		h := &probe{input: func(c *svc.Conn, b *msgblock.Block) error {
			frames++
			return c.Send(b)
		}}
		_, p := r.connect(svc.ConnConfig{Framing: frame.LengthPrefix(4, nil)}, h)
		for i := range 11 {
			p.Send(string(wire[i : i+1]))
		}
		p.SendLastInBackground(wire[11:])
		p.ExpectLast(string(wire))
		require.NoError(r, h.cause())
		assert.Equal(r, 10_005, frames)
	})
}

func TestBadFramesEndTheConnectionBehindTheGoodOnes(t *testing.T) {
	each(t, func(r *rig) {
		for input, want := range map[string]error{"good\nhalf": frame.ErrTruncated, "good\nfar too long\n": frame.ErrTooLarge} {
			h := echoing()
			c, p := r.connect(svc.ConnConfig{Framing: frame.LF().WithMax(8)}, h)
			require.ErrorIs(r, c.Send(msgblock.CopyString("a\nb")), frame.ErrUnencodable)
			p.SendLastInBackground([]byte(input))
			p.Expect("good\n")
			assert.ErrorIs(r, h.cause(), want)
		}
	})
}

func TestSplitFunctionThatPanicsAbortsItsConnection(t *testing.T) {
	eachPlain(t, func(r *rig) {
		h := new(probe)
		_, p := r.connect(svc.ConnConfig{Framing: frame.Split(func([]byte, bool) (int, []byte, error) { panic(errHandler) })}, h)
		p.Send("x")
		assert.ErrorIs(r, h.cause(), errHandler)
	})
}
