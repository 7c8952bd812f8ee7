package task_test

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/msgqueue"
	"github.com/goace/goace/task"
)

// busyPool returns a pool whose one worker is held up with the value "first"
// until the gate opens, and the log of the values that it finishes.
func busyPool(t *testing.T, cfg task.PoolConfig[string], queued ...string) (*task.Pool[string], stagetest.Gate, *stagetest.Log) {
	gate, done := make(stagetest.Gate), new(stagetest.Log)
	p := task.NewPool(1, func(ctx context.Context, v string) error {
		select {
		case <-gate:
			done.Add(v)
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}, cfg)
	t.Cleanup(p.Close)
	require.NoError(t, p.TrySubmit("first"))
	synctest.Wait()
	for _, v := range queued {
		require.NoError(t, p.TrySubmit(v))
	}
	return p, gate, done
}

func TestFullPoolRefusesWaitsOrOverfills(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, gate, done := busyPool(t, task.PoolConfig[string]{Limit: 2}, "a", "b")
		require.ErrorIs(t, p.TrySubmit("refused"), msgqueue.ErrFull)
		full, err := p.ForceSubmit("c")
		require.NoError(t, err)
		require.True(t, full)
		require.Equal(t, 3, p.Queued())

		var room stagetest.Log
		p.AfterRoom(func() { room.Add("room") })
		require.True(t, p.AfterRoom(func() { room.Add("stopped") })())
		submit := stagetest.Blocked(t, func() error { return p.Submit(t.Context(), "d") })
		gate <- struct{}{}
		room.Settled(t)
		gate <- struct{}{}
		room.Settled(t, "room")
		submit.Ends(nil)

		shutdown := stagetest.Blocked(t, func() error { return p.Shutdown(t.Context()) })
		_, err = p.ForceSubmit("late")
		require.ErrorIs(t, err, task.ErrClosed)
		close(gate)
		shutdown.Ends(nil)
		done.Expect(t, "first", "a", "b", "c", "d")
		require.NoError(t, p.Shutdown(t.Context()))
	})
}

func TestPoolServesHighestPriorityThenOldest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		byLength := task.PoolConfig[string]{Priority: func(v string) uint64 { return uint64(len(v)) }}
		p, gate, done := busyPool(t, byLength, "", "a", "bb", "c", "dd")
		close(gate)
		require.NoError(t, p.Shutdown(t.Context()))
		done.Expect(t, "first", "bb", "dd", "a", "c", "")
	})
}

func TestPoolShutdownThatRunsOutOfTimeDiscardsTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var discarded stagetest.Log
		p, _, done := busyPool(t, task.PoolConfig[string]{Discard: discarded.Add}, "a", "b")
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, p.Shutdown(ctx), context.DeadlineExceeded)
		require.NoError(t, p.Wait(t.Context()))
		discarded.Expect(t, "a", "b")
		done.Expect(t)
	})
}

func TestClosingASuspendedPoolDiscardsTheValueInHand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var discarded stagetest.Log
		p, gate, done := busyPool(t, task.PoolConfig[string]{Discard: discarded.Add})
		close(gate)
		done.Settled(t, "first")
		p.Suspend()
		require.NoError(t, p.TrySubmit("a"))
		done.Settled(t)
		p.Close()
		discarded.Settled(t, "a")
	})
}

func TestPoolKeepsItsWorkersAfterFaults(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log stagetest.Log
		p := task.NewPool(1, func(_ context.Context, f func()) error { f(); return nil },
			task.PoolConfig[func()]{OnError: log.Error})
		for _, f := range []func(){func() { panic(errBroken) }, runtime.Goexit, func() { log.Add("ran") }} {
			require.NoError(t, p.TrySubmit(f))
		}
		log.Settled(t, "panic: broken", "panic: runtime.Goexit was called", "ran")
		require.Equal(t, 1, p.Workers())
		require.ErrorIs(t, p.Shutdown(t.Context()), errBroken)
	})
}

func TestSubmitsRacedAgainstCloseAreRefusedRunOrDiscardedOnce(t *testing.T) {
	for range 200 {
		var outstanding atomic.Int32
		p := task.NewPool(0, func(context.Context, int) error { outstanding.Add(-1); return nil },
			task.PoolConfig[int]{Limit: 4, Discard: func(int) { outstanding.Add(-1) }})
		var senders sync.WaitGroup
		for range 3 {
			senders.Go(func() {
				for i := range 50 {
					if i == 30 {
						p.Close()
					}
					if err := p.Submit(t.Context(), i); err != nil {
						assert.ErrorIs(t, err, task.ErrClosed)
						return
					}
					outstanding.Add(1)
				}
			})
		}
		senders.Wait()
		require.NoError(t, p.Wait(t.Context()))
		require.Zero(t, outstanding.Load())
	}
}
