package task_test

import (
	"context"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
	"github.com/goace/goace/task"
)

func newQueue(t *testing.T, cfg msgqueue.Config[*msgblock.Block]) *msgqueue.Queue[*msgblock.Block] {
	q := msgqueue.NewBlocks(cfg)
	t.Cleanup(func() { q.Close() })
	return q
}

func TestWorkersServeWhatIsQueuedDirectlyByPriority(t *testing.T) {
	for name, cfg := range bothKinds {
		stagetest.Bubble(t, name, func(t *testing.T) {
			cfg.HighWater = 0
			tk, sent := open(t, cfg)
			tk.Suspend()
			for _, priority := range []uint64{1, 3, 2} {
				b := msgblock.CopyString(strconv.FormatUint(priority, 10))
				b.SetPriority(priority)
				require.NoError(t, tk.Queue().TryEnqueueAt(msgqueue.ByPriority, b))
			}
			first, err := tk.Queue().TryPeek()
			require.NoError(t, err)
			require.Equal(t, "3", string(first.Bytes()))
			tk.Resume()
			require.NoError(t, tk.Shutdown(t.Context()))
			sent.Expect(t, "3", "2", "1")
		})
	}
}

func TestDeactivatingTheQueueEndsTheWorkersUntilBothAreActivated(t *testing.T) {
	for name, cfg := range bothKinds {
		stagetest.Bubble(t, name, func(t *testing.T) {
			tk, sent := open(t, cfg)
			synctest.Wait()
			tk.Queue().Deactivate()
			require.NoError(t, tk.Wait(t.Context()))
			require.ErrorIs(t, tk.TryPut(msgblock.CopyString("x")), task.ErrClosed)
			tk.Queue().Activate()
			require.NoError(t, tk.Activate(1))
			stagetest.Send(t, tk.TryPut, "a")
			sent.Settled(t, "a")
		})
	}
}

func TestPulseFailsDequeueButNotTheWorkersThatRunPut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tk, sent := open(t, task.Config{Workers: 1})
		call := stagetest.Blocked(t, func() error {
			_, err := tk.Dequeue(t.Context())
			return err
		})
		tk.Queue().Pulse()
		call.Ends(msgqueue.ErrPulsed)
		stagetest.Send(t, tk.TryPut, "a")
		sent.Settled(t, "a")
	})
}

func TestReactivatingTheQueueOfADrainingTaskDoesNotKeepItAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := make(stagetest.Gate)
		tk, sent := open(t, task.Config{Workers: 1, Put: gate.Put})
		stagetest.Send(t, tk.TryPut, "a", "b")
		tk.Drain()
		tk.Queue().Activate()
		close(gate)
		require.NoError(t, tk.Wait(t.Context()))
		sent.Expect(t, "a", "b")
	})
}

func TestStoppingOneTaskLeavesASharedQueueToTheOthers(t *testing.T) {
	for kind, cfg := range bothKinds {
		for how, stop := range map[string]func(*task.Task){"Close": (*task.Task).Close, "Drain": (*task.Task).Drain} {
			stagetest.Bubble(t, kind+"/"+how, func(t *testing.T) {
				cfg.HighWater, cfg.Queue = 0, newQueue(t, msgqueue.Config[*msgblock.Block]{})
				leaving, _ := open(t, cfg)
				staying, sent := open(t, cfg)
				synctest.Wait()
				stop(leaving)
				require.NoError(t, leaving.Wait(t.Context()))
				require.ErrorIs(t, leaving.TryEnqueue(own(t, "x")), task.ErrClosed)
				stagetest.Send(t, staying.TryPut, "a", "b")
				sent.Settled(t, "a", "b")
			})
		}
	}
}

func own(t *testing.T, text string) *msgblock.Block {
	b := msgblock.CopyString(text)
	t.Cleanup(b.Release)
	return b
}

type countNotices struct{ atomic.Int32 }

func (n *countNotices) Notify() error {
	n.Add(1)
	return nil
}

func TestCloseEndsOnlyItsOwnWaitsOnAGivenQueueAndDropsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var notices countNotices
		q := newQueue(t, msgqueue.Config[*msgblock.Block]{HighWater: 1, Notifier: &notices})
		leaving, _ := open(t, task.Config{Queue: q})
		staying, _ := open(t, task.Config{Queue: q})
		stagetest.Send(t, leaving.TryPut, "a")
		require.EqualValues(t, 1, notices.Load())
		put := func(tk *task.Task) stagetest.Call {
			return stagetest.Blocked(t, func() error { return tk.Put(t.Context(), msgblock.CopyString("b")) })
		}
		refused, accepted := put(leaving), put(staying)
		leaving.Close()
		refused.Ends(task.ErrClosed)
		accepted.StillWaits()
		_, err := leaving.TryDequeue()
		require.ErrorIs(t, err, task.ErrClosed)
		b, err := staying.TryDequeue()
		require.NoError(t, err)
		require.Equal(t, "a", stagetest.Text(b))
		accepted.Ends(nil)
	})
}

func TestDrainEndsThoughOthersKeepASharedQueueFilled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, gate := newQueue(t, msgqueue.Config[*msgblock.Block]{}), make(stagetest.Gate)
		tk, sent := open(t, task.Config{Queue: q, Workers: 1, Put: func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
			if err := gate.Put(ctx, t, b); err != nil {
				return err
			}
			return q.TryEnqueue(msgblock.CopyString("other"))
		}})
		stagetest.Send(t, tk.TryPut, "a", "b", "c")
		synctest.Wait()
		tk.Drain()
		close(gate)
		require.NoError(t, tk.Wait(t.Context()))
		sent.Expect(t, "a", "b", "c")
		require.Equal(t, 3, q.Count())
	})
}
