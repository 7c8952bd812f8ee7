package msgqueue_test

import (
	"math"
	"runtime"
	"testing"
	"time"
	"weak"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

// fillUp enqueues v until q refuses it or holds limit messages.
func fillUp(q *msgqueue.Queue[int], v, limit int) int {
	for q.Count() < limit && q.TryEnqueue(v) == nil {
	}
	return q.Count()
}

func TestLimitsOnTheNumberOfMessages(t *testing.T) {
	const many = 5 * msgqueue.DefaultWatermark
	size := func(v int) (int, int) { return v, v }
	for name, tc := range map[string]struct {
		cfg         msgqueue.Config[int]
		value, want int
	}{
		"zero config":        {msgqueue.Config[int]{}, 0, msgqueue.DefaultWatermark},
		"size zero":          {msgqueue.Config[int]{HighWater: 10, Measure: size}, 0, msgqueue.DefaultWatermark},
		"negative size":      {msgqueue.Config[int]{HighWater: 10, Measure: size}, -1, msgqueue.DefaultWatermark},
		"size zero, big":     {msgqueue.Config[int]{HighWater: 20_000, Measure: size}, 0, 20_000},
		"explicit":           {msgqueue.Config[int]{MaxCount: 3}, 1, 3},
		"unbounded":          {msgqueue.Config[int]{HighWater: msgqueue.Unbounded}, 1, many},
		"unbounded, counted": {msgqueue.Config[int]{HighWater: msgqueue.Unbounded, MaxCount: 7}, 1, 7},
	} {
		q := msgqueue.New(tc.cfg)
		require.Equal(t, tc.want, fillUp(q, tc.value, many), name)
		require.Equal(t, tc.want < many, q.Full(), name)
		mustTake(t, q)
		require.False(t, q.Full(), name)
	}
}

func TestBadSettingsAreRefusedByName(t *testing.T) {
	for want, cfg := range map[string]msgqueue.DynamicConfig[int]{
		"HighWater is negative: -1":    {Config: msgqueue.Config[int]{HighWater: -1}},
		"LowWater is negative: -1":     {Config: msgqueue.Config[int]{LowWater: -1}},
		"MaxCount is negative: -1":     {Config: msgqueue.Config[int]{MaxCount: -1}},
		"MaxConsumers is negative: -1": {Config: msgqueue.Config[int]{MaxConsumers: -1}},
		"LateLimit is negative: -1s":   {LateLimit: -time.Second},
		"MaxUrgency is negative: -1s":  {MaxUrgency: -time.Second},
		"unknown strategy 2":           {Strategy: 2},
	} {
		require.PanicsWithValue(t, "msgqueue: "+want, func() { msgqueue.NewDynamic(cfg) })
	}

	q := sizedQueue(t, 10, 5, 1)
	require.ErrorContains(t, q.SetHighWater(-1), "high watermark is negative")
	require.ErrorContains(t, q.SetLowWater(-1), "low watermark is negative")
	require.ErrorContains(t, q.TryEnqueueBatch(9, []int{1}), "unknown position 9")
	_, err := q.TryDequeueBatch(9, make([]int, 1))
	require.ErrorContains(t, err, "unknown position 9")
	require.Equal(t, "queue{activated count=1 bytes=1 length=1 high=10 low=5}", q.String())
}

func TestNames(t *testing.T) {
	require.Equal(t, "State(9)", msgqueue.State(9).String())
	require.Equal(t, "Status(0)", msgqueue.Status(0).String())
	require.Equal(t, "pending|beyond-late", (msgqueue.Pending | msgqueue.BeyondLate).String())
}

func TestPanicInConfigFunctionLeavesTheQueueAsItWas(t *testing.T) {
	badSize, badPriority := 0, 0
	q := msgqueue.New(msgqueue.Config[int]{
		Measure: func(v int) (int, int) {
			if v == badSize {
				panic("size")
			}
			return 1, 1
		},
		Priority: func(v int) uint64 {
			if v == badPriority {
				panic("priority")
			}
			return uint64(v)
		},
	})
	require.NoError(t, q.TryEnqueueBatch(msgqueue.Tail, []int{1, 2}))
	badSize, badPriority = 4, 2
	require.Panics(t, func() { _ = q.TryEnqueueBatch(msgqueue.Head, []int{3, 4}) })
	require.Panics(t, func() { _, _ = q.TryDequeueFrom(msgqueue.ByPriority) })
	badSize, badPriority = 0, 4
	require.Panics(t, func() { _ = q.TryEnqueueBatch(msgqueue.ByPriority, []int{3, 4}) })
	require.NoError(t, q.TryEnqueueAt(msgqueue.ByPriority, 5))
	require.Equal(t, []int{5, 1, 2}, contents(q))
	require.Equal(t, 3, q.Stats().Bytes)
}

func TestLeavingALoopEarlyUnlocksTheQueue(t *testing.T) {
	q := sizedQueue(t, 10, 10, 1, 2, 3)
	var seen []int
	for v := range q.All() {
		seen = append(seen, v)
		break
	}
	for v := range q.Backward() {
		seen = append(seen, v)
		break
	}
	require.Equal(t, []int{1, 3, 1}, append(seen, mustTake(t, q)))
}

func TestQueueForgetsMessagesThatHaveLeft(t *testing.T) {
	type message = *[64]byte
	for _, p := range []msgqueue.Position{msgqueue.Tail, msgqueue.Head, msgqueue.ByPriority} {
		q := msgqueue.New(msgqueue.Config[message]{})
		var refs []weak.Pointer[[64]byte]
		for i := range 500 {
			m := new([64]byte)
			refs = append(refs, weak.Make(m))
			require.NoError(t, q.TryEnqueueBatch(p*msgqueue.Position(i/250), []message{m}))
		}
		n, err := q.TryDequeueBatch(p, make([]message, 500))
		require.NoError(t, err)
		require.Equal(t, 500, n)
		runtime.GC()
		for _, ref := range refs {
			require.Nil(t, ref.Value())
		}
		runtime.KeepAlive(q)
	}
}

func TestBlockQueueReleasesWhatItDropsButNotWhatItRefuses(t *testing.T) {
	q, b := msgqueue.NewBlocks(msgqueue.Config[*msgblock.Block]{HighWater: 1}), msgblock.New(4)
	defer b.Release()
	require.NoError(t, q.TryEnqueue(b.Duplicate()))
	require.ErrorIs(t, q.TryEnqueue(b), msgqueue.ErrFull)
	require.Equal(t, 2, b.Refs())
	require.Equal(t, 1, q.Close())
	require.Equal(t, 1, b.Refs())
}

func TestDynamicQueueHandlesExtremeTimes(t *testing.T) {
	for _, now := range []time.Time{time.Now(), time.Time{}.Add(time.Hour)} {
		q := msgqueue.NewDynamic(msgqueue.DynamicConfig[job]{
			Config:        jobConfig(),
			Strategy:      msgqueue.LeastLaxity,
			ExecutionTime: func(j job) time.Duration { return j.run },
			Now:           func() time.Time { return now },
		})
		require.NoError(t, q.TryEnqueueBatch(msgqueue.Tail, []job{
			{id: 4, deadline: now.AddDate(-1000, 0, 0), run: math.MaxInt64},
			{id: 3, run: math.MaxInt64},
			{id: 2, deadline: now.AddDate(1000, 0, 0), run: math.MinInt64},
			{id: 1, deadline: now.Add(1)},
		}))
		now = now.Add(-time.Minute)
		require.Equal(t, []int{1, 2, 3}, ids(q.Remove(msgqueue.Pending)))
		require.Equal(t, []int{4}, ids(q.Remove(msgqueue.BeyondLate)))
	}
}

// The numbers are what ACE's default strategy gives.
func TestClassifyDefaultsToACEsNumbers(t *testing.T) {
	now := second(0)
	q := dynamicJobs(&now)
	for ahead, want := range map[time.Duration]uint64{9e6: 2147483653, 1: 4294965253, -1: 1029, -2097152: 0} {
		_, priority := q.Classify(job{priority: 1029, deadline: now.Add(ahead * time.Microsecond)})
		require.Equal(t, want, priority)
	}
}

func TestUnknownPositionIsRefused(t *testing.T) {
	q := sizedQueue(t, 10, 10, 1)
	require.ErrorContains(t, q.TryEnqueueAt(9, 2), "unknown position 9")
	_, err := q.TryDequeueFrom(9)
	require.ErrorContains(t, err, "unknown position 9")
	require.Equal(t, []int{1}, contents(q))
}
