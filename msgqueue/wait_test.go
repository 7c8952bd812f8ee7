package msgqueue_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgqueue"
)

func TestProducerWaitsForLowWatermark(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := sizedQueue(t, 30, 10, 10, 10, 10)
		p := blockedProducer(t.Context(), t, q, 1)
		mustTake(t, q)
		p.stillWaits()
		require.NoError(t, q.TryEnqueue(0), "a new producer overtakes")
		p.stillWaits()
		mustTake(t, q)
		p.ends(nil)
		require.Equal(t, []int{10, 0, 1}, contents(q))
	})
}

func TestProducerTimesOutBetweenTheMarks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := sizedQueue(t, 20, 0, 10, 10)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		p := blockedProducer(ctx, t, q, 1)
		mustTake(t, q)
		time.Sleep(time.Second - 1)
		p.stillWaits()
		time.Sleep(time.Nanosecond)
		p.ends(context.DeadlineExceeded)
		require.Equal(t, []int{10}, contents(q))
	})
}

func TestWokenProducersStopAtHighWatermark(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := sizedQueue(t, 20, 0, 20)
		first := blockedProducer(t.Context(), t, q, 10)
		second := blockedProducer(t.Context(), t, q, 11)
		third := blockedProducer(t.Context(), t, q, 12)
		mustTake(t, q)
		first.ends(nil)
		second.ends(nil)
		require.Equal(t, 10, mustTake(t, q))
		third.stillWaits()
		require.Equal(t, 11, mustTake(t, q))
		third.ends(nil)
	})
}

func TestEveryWaitingFormWaitsAndUsesItsPosition(t *testing.T) {
	cfg := msgqueue.Config[int]{
		HighWater: 4,
		Priority:  func(v int) uint64 { return uint64(v % 10) },
		Deadline:  func(v int) time.Time { return second(v / 10) },
	}
	queued := []int{35, 47, 21, 13, 52}
	for name, tc := range map[string]struct {
		position msgqueue.Position
		after    []int
		takes    int
	}{
		"tail":     {msgqueue.Tail, []int{35, 47, 21, 13, 52, 34}, 52},
		"head":     {msgqueue.Head, []int{34, 35, 47, 21, 13, 52}, 35},
		"priority": {msgqueue.ByPriority, []int{35, 47, 34, 21, 13, 52}, 21},
		"deadline": {msgqueue.ByDeadline, []int{35, 34, 47, 21, 13, 52}, 13},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				q := msgqueue.New(cfg)
				c := blocked(t, func() (int, error) { return q.DequeueFrom(t.Context(), tc.position) })
				require.NoError(t, q.EnqueueBatch(t.Context(), msgqueue.Tail, queued))
				require.Equal(t, tc.takes, c.ends(nil))

				q.Discard()
				require.NoError(t, q.EnqueueBatch(t.Context(), msgqueue.Tail, queued))
				p := blocked(t, func() (int, error) { return 0, q.EnqueueAt(t.Context(), tc.position, 34) })
				require.NoError(t, q.SetHighWater(10))
				p.ends(nil)
				require.Equal(t, tc.after, contents(q))
			})
		})
	}
}

func TestBatchesWaitAsAWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, dst := sizedQueue(t, 5, 5), make([]int, 8)
		c := blocked(t, func() (int, error) { return q.DequeueBatch(t.Context(), msgqueue.Head, dst) })
		require.NoError(t, q.TryEnqueueBatch(msgqueue.Tail, []int{1, 2, 3}))
		require.Equal(t, []int{1, 2, 3}, dst[:c.ends(nil)])

		require.NoError(t, q.TryEnqueue(5))
		ctx, cancel := context.WithCancel(t.Context())
		p := blocked(t, func() (int, error) { return 0, q.EnqueueBatch(ctx, msgqueue.Tail, dst) })
		cancel()
		p.ends(context.Canceled)
		require.Equal(t, []int{5}, contents(q))
	})
}

func TestCallThatNeedNotWaitIgnoresItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	q := sizedQueue(t, 1, 1)
	require.NoError(t, q.Enqueue(ctx, 1))
	require.ErrorIs(t, q.Enqueue(ctx, 2), context.Canceled)
	v, err := q.Dequeue(ctx)
	require.NoError(t, err)
	require.Equal(t, 1, v)
	_, err = q.Dequeue(ctx)
	require.ErrorIs(t, err, context.Canceled)
}

func TestConsumersAreServedInArrivalOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := sizedQueue(t, 100, 100)
		ctx, cancel := context.WithCancel(t.Context())
		first := blockedConsumer(context.Background(), t, q)
		leaves := blockedConsumer(ctx, t, q)
		last := blockedConsumer(t.Context(), t, q)
		cancel()
		leaves.ends(context.Canceled)
		require.NoError(t, q.TryEnqueueBatch(msgqueue.Tail, []int{1, 2}))
		require.Equal(t, 1, first.ends(nil))
		require.Equal(t, 2, last.ends(nil))
	})
}

func TestCancelledCallPassesItsWakeUpOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for range 200 {
			q := sizedQueue(t, 1, 1)
			ctx, cancel := context.WithCancel(t.Context())
			first, second := blockedConsumer(ctx, t, q), blockedConsumer(t.Context(), t, q)
			cancel()
			require.NoError(t, q.TryEnqueue(7))
			synctest.Wait()
			if first.err == nil {
				require.Equal(t, 7, first.value)
				require.NoError(t, q.TryEnqueue(7))
			}
			require.Equal(t, 7, second.ends(nil))

			require.NoError(t, q.TryEnqueue(1))
			ctx, cancel = context.WithCancel(t.Context())
			first, second = blockedProducer(ctx, t, q, 2), blockedProducer(t.Context(), t, q, 3)
			cancel()
			mustTake(t, q)
			synctest.Wait()
			if first.err == nil {
				require.Equal(t, 2, mustTake(t, q))
			}
			second.ends(nil)
			require.Equal(t, []int{3}, contents(q))
		}
	})
}

func TestMaxConsumers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := msgqueue.New(msgqueue.Config[int]{MaxConsumers: 2})
		finish, failure := make(chan error), errors.New("failed")
		work := func(int) error { return <-finish }
		require.ErrorIs(t, q.TryProcess(work), msgqueue.ErrEmpty)
		var calls []*call
		for range 3 {
			calls = append(calls, blocked(t, func() (int, error) { return 0, q.Process(t.Context(), work) }))
		}
		require.NoError(t, q.TryEnqueueBatch(msgqueue.Tail, []int{1, 2, 3, 4}))
		synctest.Wait()
		require.Equal(t, []int{3, 4}, contents(q))
		require.ErrorIs(t, q.TryProcess(work), msgqueue.ErrBusy)

		q.Drain()
		finish <- failure
		synctest.Wait()
		require.Equal(t, []int{4}, contents(q), "a free place lets the third start")
		late := blocked(t, func() (int, error) { return 0, q.Process(t.Context(), work) })
		require.Equal(t, 4, mustTake(t, q), "Dequeue is not limited")
		late.ends(msgqueue.ErrClosed)
		finish <- failure
		finish <- failure
		for _, c := range calls {
			c.ends(failure)
		}
	})
}

func TestPanickingConsumerGivesUpItsPlace(t *testing.T) {
	q := msgqueue.New(msgqueue.Config[int]{MaxConsumers: 1})
	require.NoError(t, q.TryEnqueueBatch(msgqueue.Tail, []int{1, 2}))
	require.Panics(t, func() { _ = q.TryProcess(func(int) error { panic("work") }) })
	require.NoError(t, q.TryProcess(func(int) error { return nil }))
}

// A lost wake-up shows as a deadlock of the bubble, since half of the
// goroutines are never cancelled and the pulses stop early.
func TestEveryMessageArrivesOnceDespiteCancellationAndPulses(t *testing.T) {
	const producers, each = 4, 3000
	synctest.Test(t, func(t *testing.T) {
		q := msgqueue.New(msgqueue.Config[int]{
			HighWater: 4, LowWater: 1, MaxConsumers: 1,
			Priority: func(v int) uint64 { return uint64(v % 3) },
		})
		attempt := func(racy bool, f func(context.Context) error) error {
			for {
				ctx, cancel := context.WithCancel(t.Context())
				if racy {
					go cancel()
				}
				err := f(ctx)
				cancel()
				if !errors.Is(err, context.Canceled) && !errors.Is(err, msgqueue.ErrPulsed) {
					return err
				}
				racy = false
			}
		}
		seen := make([]atomic.Int32, producers*each)
		note := func(v int) error { seen[v].Add(1); return nil }
		var sending, receiving sync.WaitGroup
		for p := range producers {
			sending.Go(func() {
				for i := range each {
					assert.NoError(t, attempt(p%2 == 0, func(ctx context.Context) error {
						return q.EnqueueBatch(ctx, msgqueue.Position(i%4), []int{p*each + i})
					}))
					if i < each/2 && i%50 == 0 {
						q.Pulse()
					}
				}
			})
			receiving.Go(func() {
				var err error
				for err == nil {
					err = attempt(p%2 == 0, func(ctx context.Context) error {
						if p < 2 {
							return q.Process(ctx, note)
						}
						v, err := q.Dequeue(ctx)
						if err != nil {
							return err
						}
						return note(v)
					})
				}
				assert.ErrorIs(t, err, msgqueue.ErrClosed)
			})
		}
		sending.Wait()
		require.NoError(t, q.Shutdown(t.Context()))
		receiving.Wait()
		for v := range seen {
			require.EqualValues(t, 1, seen[v].Load(), "message %d", v)
		}
	})
}
