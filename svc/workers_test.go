package svc_test

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/task"
)

func (r *rig) workers(handle func(context.Context, *svc.Conn, *msgblock.Block) error) *svc.Workers {
	w := svc.NewWorkers(4, handle)
	r.Cleanup(func() {
		w.Close()
		_ = w.Shutdown(context.Background()) // only to wait
	})
	return w
}

func reply(_ context.Context, c *svc.Conn, b *msgblock.Block) error { return c.Send(b) }

// numbered returns n lines of a kilobyte that all differ.
func numbered(n int) []byte {
	var text []byte
	for i := range n {
		text = fmt.Appendf(text, "%01023d\n", i)
	}
	return text
}

func TestWorkersReplyInOrderAndBeforeTheEnd(t *testing.T) {
	each(t, func(r *rig) {
		workers, text := r.workers(reply), numbered(600)
		var peers []*peer
		for range 3 {
			_, p := r.connect(svc.ConnConfig{Framing: frame.LF(), HighWater: 8 << 10, SendLimit: 10 << 10}, &probe{input: workers.Submit})
			p.SendLastInBackground(text)
			peers = append(peers, p)
		}
		for _, p := range peers {
			p.ExpectLast(string(text))
		}
	})
}

func TestOrderHoldsAcrossTwoPools(t *testing.T) {
	eachPlain(t, func(r *rig) {
		pools, text, n := []*svc.Workers{r.workers(reply), r.workers(reply)}, numbered(200), 0
		_, p := r.connect(lines, &probe{input: func(c *svc.Conn, b *msgblock.Block) error {
			n++
			return pools[n/3%2].Submit(c, b)
		}})
		p.SendLastInBackground(text)
		p.ExpectLast(string(text))
	})
}

// gate returns a function that waits for open or its context, and then replies.
func gate() (handle func(context.Context, *svc.Conn, *msgblock.Block) error, entered <-chan struct{}, open func()) {
	in, opened := make(chan struct{}), make(chan struct{})
	enter := sync.OnceFunc(func() { close(in) })
	return func(ctx context.Context, c *svc.Conn, b *msgblock.Block) error {
		enter()
		select {
		case <-opened:
		case <-ctx.Done():
		}
		return c.Send(b)
	}, in, func() { close(opened) }
}

func TestBlockedWorkerPausesInputAndDelaysShutdown(t *testing.T) {
	each(t, func(r *rig) {
		handle, entered, open := gate()
		workers, text := r.workers(handle), numbered(40)
		var submitted atomic.Int64
		h := &probe{input: func(c *svc.Conn, b *msgblock.Block) error {
			submitted.Add(1)
			return workers.Submit(c, b)
		}}
		c, p := r.connect(svc.ConnConfig{Framing: frame.LF(), HighWater: 8 << 10}, h)
		p.Send(string(text))
		wait.For(r, entered)
		r.awaitRounds(c)
		assert.LessOrEqual(r, submitted.Load(), int64(9))
		r.Engine.Drain()
		r.awaitRounds(c)
		assert.Empty(r, h.closed)
		open()
		p.ExpectLast(string(text[:submitted.Load()<<10]))
		assert.NoError(r, h.cause())
	})
}

func TestWorkersErrorOrPanicEndsItsConnectionAndDropsTheRest(t *testing.T) {
	eachPlain(t, func(r *rig) {
		workers := r.workers(func(_ context.Context, _ *svc.Conn, b *msgblock.Block) error {
			text := consume(b)
			if assert.NotEqual(r, "dropped", text); text == "panic" {
				panic(errHandler)
			}
			return errHandler
		})
		for _, first := range []string{"error", "panic"} {
			h := &probe{input: workers.Submit}
			c, p := r.connect(lines, h)
			p.Send(first + "\ndropped\n")
			require.ErrorIs(r, h.cause(), errHandler)
			require.ErrorIs(r, workers.Submit(c, msgblock.New(1)), svc.ErrClosed)
		}
		assert.EqualValues(r, 1, r.Engine.Stats().Panics)
	})
}

func TestClosedWorkersCloseTheConnectionsThatNeedThem(t *testing.T) {
	eachPlain(t, func(r *rig) {
		handle, entered, _ := gate()
		workers := r.workers(handle)
		waiting, late := &probe{input: workers.Submit}, &probe{input: workers.Submit}
		c, p := r.connect(lines, waiting)
		p.Send("running\nwaiting\n")
		wait.For(r, entered)
		r.awaitRounds(c)
		workers.Close()
		p.ExpectLast("running\n")
		require.ErrorIs(r, waiting.cause(), task.ErrClosed)
		_, p = r.connect(lines, late)
		p.Send("late\n")
		assert.ErrorIs(r, late.cause(), task.ErrClosed)
	})
}

func TestNewWorkersPanicsOnImpossibleArguments(t *testing.T) {
	assert.Panics(t, func() { svc.NewWorkers(1, nil) })
	assert.Panics(t, func() { svc.NewWorkers(-1, reply) })
}

func TestMessageCountsForTheBufferThatItKeepsAlive(t *testing.T) {
	eachPlain(t, func(r *rig) {
		handle, entered, _ := gate()
		workers, h := r.workers(handle), new(probe)
		c, p := r.connect(svc.ConnConfig{HighWater: 32 << 10}, h)
		require.NoError(r, workers.Submit(c, msgblock.New(0)))
		wait.For(r, entered)
		require.NoError(r, workers.Submit(c, msgblock.New(64<<10)))
		p.Send("waits")
		r.awaitRounds(c)
		assert.Empty(r, h.inputs)
	})
}
