package msgqueue_test

// Each test here shows the right behaviour where ACE 7.0.8 has a bug.

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

// ACE inserts after the first later deadline, giving 300, 100, 200.
func TestQ1DeadlineGoesBeforeTheFirstLaterOne(t *testing.T) {
	q := msgqueue.New(jobConfig())
	for _, n := range []int{300, 200, 100} {
		require.NoError(t, q.TryEnqueueAt(msgqueue.ByDeadline, job{id: n, deadline: second(n)}))
	}
	require.Equal(t, []int{100, 200, 300}, ids(contents(q)))
}

// ACE queues the first message and loses the rest.
func TestQ2OrderedBatchQueuesEveryMessage(t *testing.T) {
	batch := []job{
		{id: 1, priority: 5, deadline: second(3)},
		{id: 2, priority: 9, deadline: second(2)},
		{id: 3, priority: 1, deadline: second(1)},
	}
	for at, want := range map[msgqueue.Position][]int{msgqueue.ByPriority: {2, 1, 3}, msgqueue.ByDeadline: {3, 2, 1}} {
		q := msgqueue.New(jobConfig())
		require.NoError(t, q.TryEnqueueBatch(at, batch))
		require.Equal(t, want, ids(contents(q)))
	}
}

// ACE fails them when they are woken.
func TestQ3CallsThatWaitAfterAPulseSucceed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := sizedQueue(t, 1, 1)
		q.Pulse()
		c := blockedConsumer(t.Context(), t, q)
		require.NoError(t, q.TryEnqueue(7))
		require.Equal(t, 7, c.ends(nil))

		require.NoError(t, q.TryEnqueue(8))
		p := blockedProducer(t.Context(), t, q, 9)
		mustTake(t, q)
		p.ends(nil)
		require.Equal(t, msgqueue.Pulsed, q.State())
	})
}

// ACE leaves a waiter asleep if activate comes before the waiter has run.
func TestQ4PulseReachesWaitersDespiteActivate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := sizedQueue(t, 1, 1)
		for range 100 {
			first, second := blockedConsumer(t.Context(), t, q), blockedConsumer(t.Context(), t, q)
			q.Pulse()
			q.Activate()
			first.ends(msgqueue.ErrPulsed)
			second.ends(msgqueue.ErrPulsed)
		}
	})
}

// ACE wakes one waiter, or none.
func TestQ5EveryoneWhoCanProceedIsWoken(t *testing.T) {
	type queue = *msgqueue.Queue[int]
	for name, makeRoom := range map[string]func(*testing.T, queue){
		"discard":          func(_ *testing.T, q queue) { q.Discard() },
		"raised high mark": func(t *testing.T, q queue) { require.NoError(t, q.SetHighWater(20)) },
		"one dequeue":      func(t *testing.T, q queue) { mustTake(t, q) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				q := sizedQueue(t, 10, 0, 10)
				var producers []*call
				for range 3 {
					producers = append(producers, blockedProducer(t.Context(), t, q, 1))
				}
				makeRoom(t, q)
				for _, p := range producers {
					p.ends(nil)
				}
			})
		})
	}
	t.Run("batch and peek", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			q := sizedQueue(t, 10, 0)
			peek := blocked(t, func() (int, error) { return q.Peek(t.Context()) })
			first, second := blockedConsumer(t.Context(), t, q), blockedConsumer(t.Context(), t, q)
			require.NoError(t, q.TryEnqueueBatch(msgqueue.Tail, []int{1, 2}))
			require.Equal(t, []int{1, 1, 2}, []int{peek.ends(nil), first.ends(nil), second.ends(nil)})
		})
	})
}

// ACE measures again at dequeue, and its totals wrap below zero.
func TestQ6ChangingAQueuedBlockKeepsTheTotalsRight(t *testing.T) {
	for _, at := range []msgqueue.Position{msgqueue.Tail, msgqueue.ByPriority} {
		q, b := msgqueue.NewBlocks(msgqueue.Config[*msgblock.Block]{}), msgblock.New(8)
		require.NoError(t, q.TryEnqueueBatch(at, []*msgblock.Block{b, msgblock.CopyString("abc")}))
		require.NoError(t, b.Append([]byte("late")))
		b.SetNext(msgblock.New(100))
		mustTake(t, q).Release()
		s := q.Stats()
		require.Equal(t, []int{3, 3}, []int{s.Bytes, s.Length})
		q.Close()
	}
}

func dynamicJobs(now *time.Time) *msgqueue.Dynamic[job] {
	return msgqueue.NewDynamic(msgqueue.DynamicConfig[job]{Config: jobConfig(), Now: func() time.Time { return *now }})
}

// In ACE deadlines more than 2.1 s ahead tie, and are never sorted again.
func TestD1DistantDeadlinesKeepTheirOrder(t *testing.T) {
	now := second(0)
	q := dynamicJobs(&now)
	require.NoError(t, q.TryEnqueue(job{id: 60, deadline: second(60)}))
	require.NoError(t, q.TryEnqueue(job{id: 3, deadline: second(3)}))
	require.Equal(t, []int{3, 60}, ids(contents(q.Queue)))
	now = second(4)
	require.Equal(t, []int{3}, ids(q.Remove(msgqueue.Late)))
}

// In ACE most calls bypass a dynamic queue's status lists and corrupt them.
func TestD2EveryCallFollowsDequeueOrder(t *testing.T) {
	now := second(0)
	q := dynamicJobs(&now)
	fill := func() {
		for _, n := range []int{-5, -9, -7, -6, -1, 0, 2, 1} {
			require.NoError(t, q.TryEnqueueAt(msgqueue.ByDeadline, job{id: n, deadline: second(n)}))
		}
	}
	fill()
	require.Equal(t, 8, q.Discard())
	fill()
	require.Equal(t, 8, q.Close())
	q.Activate()
	fill()
	require.Equal(t, []int{1, 2, -1, 0, -5, -9, -7, -6}, ids(contents(q.Queue)))
	require.Equal(t, []int{-6, -7, -9, -5, 0, -1, 2, 1}, ids(slices.Collect(q.Backward())))

	var got []int
	from := func(p msgqueue.Position) func() (job, error) {
		return func() (job, error) { return q.TryDequeueFrom(p) }
	}
	for _, next := range []func() (job, error){
		q.TryPeek, from(msgqueue.Tail), from(msgqueue.ByDeadline), from(msgqueue.ByPriority), q.TryDequeue,
	} {
		j, err := next()
		require.NoError(t, err)
		got = append(got, j.id)
	}
	require.Equal(t, []int{1, -6, -9, -7, 1}, got)
	require.Equal(t, []int{2, -1, 0, -5}, ids(contents(q.Queue)))
}

// In ACE remove_messages wakes no producer.
func TestD2RemoveWakesProducers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		q := msgqueue.NewDynamic(msgqueue.DynamicConfig[int]{Config: msgqueue.Config[int]{
			HighWater: 1,
			Deadline:  func(v int) time.Time { return start.Add(time.Duration(v) * time.Second) },
		}})
		require.NoError(t, q.TryEnqueue(1))
		p := blockedProducer(t.Context(), t, q.Queue, 9)
		require.Empty(t, q.Remove(msgqueue.Late))
		time.Sleep(time.Second)
		require.Equal(t, []int{1}, q.Remove(msgqueue.Late))
		p.ends(nil)
	})
}
