package task_test

import (
	"context"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
	"github.com/goace/goace/task"
)

// watchRelease returns a block, and a flag that is set when it is released.
func watchRelease(text string) (*msgblock.Block, *bool) {
	b, released := msgblock.CopyString(text), new(bool)
	b.Attach(nil, func() { *released = true })
	return b, released
}

func TestTaskOnItsOwnHasNowhereToSend(t *testing.T) {
	tk := task.New(task.Config{})
	require.Equal(t, []any{"", nil, false, false}, []any{tk.Name(), tk.Arg(), tk.IsReader(), tk.IsWriter()})
	require.Nil(t, tk.Sibling())
	require.Nil(t, tk.Next())
	for _, put := range []func(context.Context, *msgblock.Block) error{tk.Put, tk.PutNext, tk.Reply} {
		b, released := watchRelease("a")
		require.ErrorIs(t, put(t.Context(), b), task.ErrNoNext)
		require.True(t, *released)
	}
	require.Zero(t, tk.Discard())
	require.NoError(t, tk.Wait(t.Context()))
}

func TestTransformDropsFailsAndSparesOtherTypes(t *testing.T) {
	tk, sent := open(t, task.Config{Put: task.Transform(func(b *msgblock.Block) (*msgblock.Block, error) {
		switch string(b.Bytes()) {
		case "drop":
			b.Release()
			return nil, nil
		case "fail":
			return b, errBroken
		}
		return b.Prepend([]byte("+")), nil
	})})
	stagetest.Send(t, tk.TryPut, "a", "drop")
	require.NoError(t, tk.TryPut(stagetest.Message(msgblock.Hangup, "b")))
	b, released := watchRelease("fail")
	require.ErrorIs(t, tk.TryPut(b), errBroken)
	require.True(t, *released)
	sent.Expect(t, "+a", "HANGUP:b")
}

func TestFullQueueTreatsEachKindOfPutAlikeThroughPassiveTasks(t *testing.T) {
	for name, cfg := range bothKinds {
		stagetest.Bubble(t, name, func(t *testing.T) {
			active, sent := open(t, cfg)
			active.Suspend()
			front := task.New(task.Config{})
			front.SetNext(active)
			stagetest.Send(t, front.TryPut, "a", "b")

			b, released := watchRelease("refused")
			require.ErrorIs(t, front.TryPut(b), msgqueue.ErrFull)
			require.True(t, *released)

			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			b, released = watchRelease("late")
			require.ErrorIs(t, front.Put(ctx, b), context.DeadlineExceeded)
			require.True(t, *released)

			stagetest.Send(t, front.ForcePut, "c")
			waiting := stagetest.Blocked(t, func() error { return front.Put(t.Context(), msgblock.CopyString("d")) })
			active.Resume()
			waiting.Ends(nil)
			sent.Settled(t, "a", "b", "c", "d")
		})
	}
}

func TestQueueOperationsLeaveARefusedBlockWithTheCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tk, _ := open(t, task.Config{HighWater: 3, LowWater: 1})
		require.Equal(t, msgqueue.Stats{HighWater: 3, LowWater: 1}, tk.Stats())
		stagetest.Send(t, tk.TryEnqueue, "b", "c")
		stagetest.Send(t, tk.TryUnget, "a")
		refused := msgblock.CopyString("z")
		require.ErrorIs(t, tk.TryEnqueue(refused), msgqueue.ErrFull)
		require.ErrorIs(t, tk.TryUnget(refused), msgqueue.ErrFull)
		require.Equal(t, msgqueue.Stats{Count: 3, Bytes: 3, Length: 3, HighWater: 3, LowWater: 1, Full: true}, tk.Stats())

		take := func() string {
			b, err := tk.TryDequeue()
			require.NoError(t, err)
			return stagetest.Text(b)
		}
		unget := stagetest.Blocked(t, func() error { return tk.Unget(t.Context(), refused) })
		require.Equal(t, "a", take())
		unget.StillWaits()
		require.NoError(t, tk.SetLowWater(2))
		unget.Ends(nil)

		enqueue := stagetest.Blocked(t, func() error { return tk.Enqueue(t.Context(), msgblock.CopyString("d")) })
		require.NoError(t, tk.SetHighWater(4))
		enqueue.Ends(nil)
		require.Equal(t, "z", take())
		require.Equal(t, 3, tk.Discard())
		_, err := tk.TryDequeue()
		require.ErrorIs(t, err, msgqueue.ErrEmpty)
		require.Error(t, tk.SetHighWater(-1))

		tk.Close()
		refused = msgblock.CopyString("kept")
		require.ErrorIs(t, tk.Enqueue(t.Context(), refused), task.ErrClosed)
		require.Equal(t, "kept", stagetest.Text(refused))
	})
}

func TestQueuedWindowDoesNotPinItsLargeBuffer(t *testing.T) {
	tk, _ := open(t, task.Config{})
	large, released := watchRelease(string(make([]byte, 64<<10)))
	window, err := large.Slice(5, 1)
	require.NoError(t, err)
	large.Release()
	window.SetFlags(4)
	window.SetPriority(9)
	require.NoError(t, tk.TryEnqueue(window))
	require.True(t, *released)

	b, err := tk.TryDequeue()
	require.NoError(t, err)
	defer b.Release()
	require.Equal(t, []any{1, msgblock.Flags(4), uint64(9)}, []any{b.Len(), b.Flags(), b.Priority()})
}

func TestFlushMessageDropsOnlyItsSidesData(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tk, sent := open(t, task.Config{Workers: 1})
		tk.Suspend()
		stagetest.Send(t, tk.TryPut, "a")
		require.NoError(t, tk.TryPut(stagetest.Message(msgblock.Flush, "\x08")))
		require.NoError(t, tk.TryPut(stagetest.Message(msgblock.Hangup, "")))
		require.Equal(t, 3, tk.Stats().Count)
		require.NoError(t, tk.TryPut(stagetest.Message(msgblock.Flush, "\x10")))
		stagetest.Send(t, tk.TryPut, "b")
		tk.Resume()
		sent.Settled(t, "FLUSH:\x08", "HANGUP:", "FLUSH:\x10", "b")
	})
}

func TestMessageSentDuringAFlushDoesNotOvertakeAControlMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tk, sent := open(t, task.Config{Workers: 1})
		tk.Suspend()
		dropped := msgblock.CopyString("dropped")
		dropped.Attach(nil, func() { stagetest.Send(t, tk.TryPut, "later") })
		require.NoError(t, tk.TryPut(dropped))
		require.NoError(t, tk.TryPut(stagetest.Message(msgblock.Hangup, "")))
		require.NoError(t, tk.TryPut(stagetest.Message(msgblock.Flush, "\x10")))
		tk.Resume()
		sent.Settled(t, "HANGUP:", "later", "FLUSH:\x10")
	})
}

func TestBadSettingsAreRefusedByName(t *testing.T) {
	for field, cfg := range map[string]task.Config{
		"Workers": {Workers: -1}, "HighWater": {HighWater: -1}, "LowWater": {LowWater: -1},
	} {
		require.PanicsWithValue(t, "task: "+field+" is negative: -1", func() { task.New(cfg) })
	}
	require.ErrorContains(t, task.New(task.Config{Svc: relay}).Activate(0), "0 workers")
	require.ErrorContains(t, task.New(task.Config{}).Activate(1), "passive")

	nothing := func(context.Context, int) error { return nil }
	require.Panics(t, func() { task.NewPool(-1, nothing, task.PoolConfig[int]{}) })
	require.Panics(t, func() { task.NewPool(1, nothing, task.PoolConfig[int]{Limit: -1}) })
	require.Panics(t, func() { task.NewPool(1, nil, task.PoolConfig[int]{}) })
}

func TestDeprecatedFlushDiscards(t *testing.T) {
	tk, _ := open(t, task.Config{})
	b, released := watchRelease("a")
	require.NoError(t, tk.TryEnqueue(b))
	require.Equal(t, 1, tk.Flush())
	require.True(t, *released)
}

func TestErrClosedMatchesNetErrClosedButNotTheQueuesError(t *testing.T) {
	tk := task.New(task.Config{})
	pool := task.NewPool(1, func(context.Context, int) error { return nil }, task.PoolConfig[int]{})
	tk.Close()
	require.NoError(t, pool.Shutdown(t.Context()))
	_, dequeueErr := tk.TryDequeue()
	for _, err := range []error{tk.TryPut(msgblock.New(1)), dequeueErr, pool.TrySubmit(1)} {
		require.ErrorIs(t, err, task.ErrClosed)
		require.ErrorIs(t, err, net.ErrClosed)
		require.NotErrorIs(t, err, msgqueue.ErrClosed)
	}
}
