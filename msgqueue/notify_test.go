package msgqueue_test

import (
	"errors"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgqueue"
)

type notifyFunc func() error

func (f notifyFunc) Notify() error { return f() }

func TestNotifierRunsOncePerSuccessfulCallWithTheQueueUnlocked(t *testing.T) {
	q := sizedQueue(t, 6, 6, 1)
	var counts []int
	q.SetNotifier(notifyFunc(func() error { counts = append(counts, q.Count()); return nil }))
	mustTake(t, q)
	require.NoError(t, q.TryEnqueue(1))
	require.NoError(t, q.TryEnqueueBatch(msgqueue.Head, nil))
	require.NoError(t, q.TryEnqueueBatch(msgqueue.Head, []int{2, 3}))
	require.ErrorIs(t, q.TryEnqueue(4), msgqueue.ErrFull)
	_, err := q.ForceEnqueue(4)
	require.NoError(t, err)
	q.Discard()
	q.SetNotifier(nil)
	require.NoError(t, q.TryEnqueue(5))
	require.Equal(t, []int{1, 3, 4}, counts)
}

func TestNotifierErrorIsLoggedAndTheMessageStays(t *testing.T) {
	var log strings.Builder
	q := msgqueue.New(msgqueue.Config[int]{
		Notifier: notifyFunc(func() error { return errors.New("loop ended") }),
		Logger:   slog.New(slog.NewTextHandler(&log, nil)),
	})
	require.NoError(t, q.TryEnqueue(1))
	require.Contains(t, log.String(), "loop ended")
	require.Equal(t, []int{1}, contents(q))
}

func TestForceEnqueueReportsFullnessAndHonoursShutdown(t *testing.T) {
	q := sizedQueue(t, 10, 10)
	for _, want := range []bool{false, true, true} {
		full, err := q.ForceEnqueue(5)
		require.NoError(t, err)
		require.Equal(t, want, full)
	}
	q.Drain()
	_, err := q.ForceEnqueue(5)
	require.ErrorIs(t, err, msgqueue.ErrClosed)
	require.Equal(t, 3, q.Count())
}

func TestRoomIsAnnouncedOnce(t *testing.T) {
	type queue = *msgqueue.Queue[int]
	for name, makeRoom := range map[string]func(queue){
		"low watermark": func(q queue) { mustTake(t, q) },
		"discard":       func(q queue) { q.Discard() },
		"raised high":   func(q queue) { require.NoError(t, q.SetHighWater(31)) },
		"raised low":    func(q queue) { require.NoError(t, q.SetLowWater(20)) },
		"drain":         func(q queue) { q.Drain() },
		"deactivate":    func(q queue) { q.Deactivate() },
		"close":         func(q queue) { q.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			q := sizedQueue(t, 30, 10, 10, 10, 10)
			var calls []string
			stop := q.AfterRoom(func() { q.Count(); calls = append(calls, "first") })
			withdraw := q.AfterRoom(func() { calls = append(calls, "withdrawn") })
			q.AfterRoom(func() { calls = append(calls, "second") })
			writable := q.Writable()
			require.True(t, withdraw())
			require.False(t, withdraw())

			mustTake(t, q)
			q.Pulse()
			require.Empty(t, calls)
			require.False(t, isClosed(writable))

			makeRoom(q)
			require.Equal(t, []string{"first", "second"}, calls)
			require.True(t, isClosed(writable))
			require.False(t, stop())
			q.Close()
			require.Len(t, calls, 2)
		})
	}
}

func TestRoomIsAnnouncedAtOnceIfThereIsNothingToWaitFor(t *testing.T) {
	notFull, stopped := sizedQueue(t, 2, 0, 1), sizedQueue(t, 1, 0, 1)
	stopped.Deactivate()
	for _, q := range []*msgqueue.Queue[int]{notFull, stopped} {
		called := false
		require.False(t, q.AfterRoom(func() { called = true })())
		require.True(t, called)
		require.True(t, isClosed(q.Writable()))
	}
}

func TestFloodStaysNearTheWatermarkAndArrivesWhole(t *testing.T) {
	const messages, high = 20_000, 8
	synctest.Test(t, func(t *testing.T) {
		q := msgqueue.New(msgqueue.Config[int]{HighWater: high, LowWater: 2})
		go func() {
			defer q.Drain()
			resume := make(chan struct{}, 1)
			for i := range messages {
				full, err := q.ForceEnqueue(i)
				assert.NoError(t, err)
				if full {
					assert.LessOrEqual(t, q.Count(), high)
					q.AfterRoom(func() { resume <- struct{}{} })
					<-resume
				}
			}
		}()
		for want := range messages {
			v, err := q.Dequeue(t.Context())
			require.NoError(t, err)
			require.Equal(t, want, v)
		}
	})
}

func TestReadableFollowsTheQueue(t *testing.T) {
	q := sizedQueue(t, 10, 10)
	first, second := q.Readable(), q.Readable()
	q.Pulse()
	require.False(t, isClosed(first))
	require.NoError(t, q.TryEnqueue(1))
	require.True(t, isClosed(first) && isClosed(second) && isClosed(q.Readable()))

	mustTake(t, q)
	again := q.Readable()
	require.False(t, isClosed(again))
	q.Drain()
	require.True(t, isClosed(again) && isClosed(q.Readable()))
}

func TestSelectingOnBothSidesLosesNoWakeUp(t *testing.T) {
	const each = 2000
	synctest.Test(t, func(t *testing.T) {
		q := sizedQueue(t, 3, 0)
		var wg sync.WaitGroup
		for range 3 {
			wg.Go(func() {
				for sent := 0; sent < each; {
					if <-q.Writable(); q.TryEnqueue(1) == nil {
						sent++
					}
				}
			})
			wg.Go(func() {
				for received := 0; received < each; {
					<-q.Readable()
					v, _ := q.TryDequeue()
					received += v
				}
			})
		}
		wg.Wait()
		require.True(t, q.Empty())
	})
}
