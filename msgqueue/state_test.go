package msgqueue_test

import (
	"context"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/logmsg"
	"github.com/goace/goace/msgqueue"
)

func TestStateChangesReturnThePreviousState(t *testing.T) {
	q := sizedQueue(t, 10, 10, 1)
	for _, step := range []struct {
		change func() msgqueue.State
		want   msgqueue.State
	}{
		{q.Pulse, msgqueue.Pulsed}, {q.Drain, msgqueue.Draining}, {q.Pulse, msgqueue.Draining},
		{q.Activate, msgqueue.Activated}, {q.Drain, msgqueue.Draining}, {q.Deactivate, msgqueue.Deactivated},
		{q.Drain, msgqueue.Deactivated}, {q.Pulse, msgqueue.Deactivated}, {q.Activate, msgqueue.Activated},
	} {
		before := q.State()
		require.Equal(t, before, step.change())
		require.Equal(t, step.want, q.State())
		require.Equal(t, []int{1}, contents(q))
	}
}

func TestWaitersLearnWhyTheyWereStopped(t *testing.T) {
	type queue = *msgqueue.Queue[int]
	for name, tc := range map[string]struct {
		stop func(queue)
		want error
	}{
		"pulse":      {func(q queue) { q.Pulse() }, msgqueue.ErrPulsed},
		"drain":      {func(q queue) { q.Drain() }, msgqueue.ErrClosed},
		"deactivate": {func(q queue) { q.Deactivate() }, msgqueue.ErrClosed},
		"close":      {func(q queue) { q.Close() }, msgqueue.ErrClosed},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				q, ctx := sizedQueue(t, 1, 1), t.Context()
				require.NoError(t, q.SetHighWater(0)) // both full and empty
				calls := []*call{
					blockedProducer(ctx, t, q, 1), blockedProducer(ctx, t, q, 2),
					blockedConsumer(ctx, t, q), blockedConsumer(ctx, t, q),
					blocked(t, func() (int, error) { return q.Peek(ctx) }),
					blocked(t, func() (int, error) { return 0, q.Process(ctx, nil) }),
				}
				tc.stop(q)
				q.Activate()
				for _, c := range calls {
					c.ends(tc.want)
				}
				require.True(t, q.Empty())
			})
		})
	}
}

func TestShutdownRefusesProducersAndWaitsForConsumers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := sizedQueue(t, 3, 3, 1, 2)
		p := blockedProducer(t.Context(), t, q, 3)
		shutdown := blocked(t, func() (int, error) { return 0, q.Shutdown(t.Context()) })
		p.ends(msgqueue.ErrClosed)
		require.Equal(t, 1, mustTake(t, q))
		require.ErrorIs(t, q.TryEnqueueAt(msgqueue.Head, 1), msgqueue.ErrClosed)
		q.Pulse()
		shutdown.stillWaits()

		require.Equal(t, 2, mustTake(t, q))
		_, err := q.Dequeue(t.Context())
		require.ErrorIs(t, err, msgqueue.ErrClosed)
		q.Close()
		shutdown.ends(nil)
		require.NoError(t, q.Shutdown(t.Context()))
	})
}

func TestUnfinishedShutdownSaysSoAndDropsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := sizedQueue(t, 3, 3, 1, 2)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		require.ErrorIs(t, q.Shutdown(ctx), context.DeadlineExceeded)
		q.Deactivate()
		require.ErrorIs(t, q.Shutdown(t.Context()), msgqueue.ErrClosed)

		q.Activate()
		shutdown := blocked(t, func() (int, error) { return 0, q.Shutdown(t.Context()) })
		require.Equal(t, 2, q.Close())
		shutdown.ends(msgqueue.ErrClosed)
	})
}

func TestDiscardAndCloseReleaseWithTheQueueUnlocked(t *testing.T) {
	var q *msgqueue.Queue[int]
	var released []int
	q = msgqueue.New(msgqueue.Config[int]{Discard: func(v int) { released = append(released, v+q.Count()) }})
	require.NoError(t, q.TryEnqueueBatch(msgqueue.Tail, []int{1, 2}))
	require.Equal(t, 2, q.Discard())
	require.NoError(t, q.TryEnqueueAt(msgqueue.ByPriority, 3))
	require.Equal(t, 1, q.Close())
	require.Zero(t, q.Close())
	require.Equal(t, []int{1, 2, 3}, released)
}

func TestDeprecatedFlushStillDiscards(t *testing.T) {
	var dropped []int
	q := msgqueue.New(msgqueue.Config[int]{Discard: func(v int) { dropped = append(dropped, v) }})
	require.NoError(t, q.TryEnqueueBatch(msgqueue.Tail, []int{1, 2}))
	require.Equal(t, 1, q.FlushFunc(func(v int) bool { return v == 1 }))
	require.Equal(t, 1, q.Flush())
	require.Equal(t, []int{1, 2}, dropped)
	require.True(t, q.Empty())
	require.Equal(t, msgqueue.Activated, q.State())
}

func TestErrClosedMatchesNetErrClosed(t *testing.T) {
	q := msgqueue.New(msgqueue.Config[int]{})
	q.Close()
	err := q.TryEnqueue(1)
	require.ErrorIs(t, err, msgqueue.ErrClosed)
	require.ErrorIs(t, err, net.ErrClosed)
	require.NotErrorIs(t, err, logmsg.ErrClosed)
}
