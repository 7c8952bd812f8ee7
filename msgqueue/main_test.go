package msgqueue_test

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/msgqueue"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

// sizedQueue returns a queue in which a message's value is also its size.
func sizedQueue(t *testing.T, high, low int, messages ...int) *msgqueue.Queue[int] {
	q := msgqueue.New(msgqueue.Config[int]{
		HighWater: high,
		Measure:   func(v int) (int, int) { return v, v },
	})
	require.NoError(t, q.SetLowWater(low))
	require.NoError(t, q.TryEnqueueBatch(msgqueue.Tail, messages))
	return q
}

func contents[T any](q *msgqueue.Queue[T]) []T { return slices.Collect(q.All()) }

func mustTake[T any](t *testing.T, q *msgqueue.Queue[T]) T {
	t.Helper()
	v, err := q.TryDequeue()
	require.NoError(t, err)
	return v
}

// A call runs on its own goroutine in a synctest bubble.
type call struct {
	t     *testing.T
	done  chan struct{}
	value int
	err   error
}

// blocked starts f and checks that it blocks.
func blocked(t *testing.T, f func() (int, error)) *call {
	t.Helper()
	c := &call{t: t, done: make(chan struct{})}
	go func() {
		defer close(c.done)
		c.value, c.err = f()
	}()
	c.stillWaits()
	return c
}

func blockedProducer(ctx context.Context, t *testing.T, q *msgqueue.Queue[int], v int) *call {
	t.Helper()
	return blocked(t, func() (int, error) { return v, q.Enqueue(ctx, v) })
}

func blockedConsumer(ctx context.Context, t *testing.T, q *msgqueue.Queue[int]) *call {
	t.Helper()
	return blocked(t, func() (int, error) { return q.Dequeue(ctx) })
}

func (c *call) stillWaits() {
	c.t.Helper()
	synctest.Wait()
	require.False(c.t, isClosed(c.done), "the call has returned")
}

// ends checks that the call has returned want, and gives its value.
func (c *call) ends(want error) int {
	c.t.Helper()
	synctest.Wait()
	require.True(c.t, isClosed(c.done), "the call still waits")
	require.ErrorIs(c.t, c.err, want)
	return c.value
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// A job is a message with every attribute that a queue can use.
type job struct {
	id, size int
	priority uint64
	deadline time.Time
	run      time.Duration
}

func jobConfig() msgqueue.Config[job] {
	return msgqueue.Config[job]{
		HighWater: msgqueue.Unbounded,
		Measure:   func(j job) (int, int) { return j.size, j.size / 2 },
		Priority:  func(j job) uint64 { return j.priority },
		Deadline:  func(j job) time.Time { return j.deadline },
	}
}

func ids(jobs []job) []int {
	result := []int{}
	for _, j := range jobs {
		result = append(result, j.id)
	}
	return result
}

func second(n int) time.Time { return time.Unix(1_800_000_000+int64(n), 0) }
