package msgqueue_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

// Every benchmark reports the time per message, in and out. Queues and
// channels have the same capacity.
const (
	benchCapacity = 1024
	benchBatch    = 64
)

// runPairs shares b.N messages between the given number of producers and as many
// consumers.
func runPairs(b *testing.B, pairs int, produce, consume func(n int)) {
	b.ReportAllocs()
	b.ResetTimer()
	var wg sync.WaitGroup
	for i := range pairs {
		n := (b.N + i) / pairs
		wg.Go(func() { produce(n) })
		wg.Go(func() { consume(n) })
	}
	wg.Wait()
}

// check stays cheap enough for a timed loop, and works on any goroutine.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

// BenchmarkFIFO's targets: queue at least matches channel and is twice as fast
// as select; batch is five times as fast as channel.
func BenchmarkFIFO(b *testing.B) {
	for _, pairs := range []int{1, 4} {
		for _, kind := range []struct {
			name string
			run  func(context.Context, *testing.B, int)
		}{
			{"channel", benchChannel}, {"select", benchSelect},
			{"queue", benchQueue}, {"blocks", benchBlocks}, {"batch", benchBatches},
		} {
			b.Run(fmt.Sprintf("%dx%d/%s", pairs, pairs, kind.name), func(b *testing.B) {
				kind.run(b.Context(), b, pairs)
			})
		}
	}
}

func benchChannel(_ context.Context, b *testing.B, pairs int) {
	c, v := make(chan *int, benchCapacity), new(int)
	runPairs(b, pairs, func(n int) {
		for range n {
			c <- v
		}
	}, func(n int) {
		for range n {
			<-c
		}
	})
}

func benchSelect(ctx context.Context, b *testing.B, pairs int) {
	c, v := make(chan *int, benchCapacity), new(int)
	runPairs(b, pairs, func(n int) {
		for range n {
			select {
			case c <- v:
			case <-ctx.Done():
			}
		}
	}, func(n int) {
		for range n {
			select {
			case <-c:
			case <-ctx.Done():
			}
		}
	})
}

func benchQueue(ctx context.Context, b *testing.B, pairs int) {
	runQueuePairs(ctx, b, pairs, msgqueue.New(msgqueue.Config[*int]{HighWater: benchCapacity}), new(int))
}

func benchBlocks(ctx context.Context, b *testing.B, pairs int) {
	block := msgblock.New(16)
	defer block.Release()
	q := msgqueue.NewBlocks(msgqueue.Config[*msgblock.Block]{HighWater: benchCapacity * block.Size()})
	runQueuePairs(ctx, b, pairs, q, block)
}

func runQueuePairs[T any](ctx context.Context, b *testing.B, pairs int, q *msgqueue.Queue[T], v T) {
	runPairs(b, pairs, func(n int) {
		for range n {
			check(q.Enqueue(ctx, v))
		}
	}, func(n int) {
		for range n {
			_, err := q.Dequeue(ctx)
			check(err)
		}
	})
}

func benchBatches(ctx context.Context, b *testing.B, pairs int) {
	q := msgqueue.New(msgqueue.Config[*int]{HighWater: benchCapacity})
	runPairs(b, pairs, func(n int) {
		batch := make([]*int, benchBatch)
		for i := range batch {
			batch[i] = new(int)
		}
		for ; n > 0; n -= benchBatch {
			check(q.EnqueueBatch(ctx, msgqueue.Tail, batch[:min(n, benchBatch)]))
		}
	}, func(n int) {
		batch := make([]*int, benchBatch)
		for n > 0 {
			got, err := q.DequeueBatch(ctx, msgqueue.Head, batch[:min(n, benchBatch)])
			check(err)
			n -= got
		}
	})
}

// BenchmarkOrdered's target: depth 100,000 costs at most four times as much as
// depth 1,000.
//
// Each message's key is a random distance beyond the last one served, which
// keeps insertions spread over the whole queue. Independent random keys would
// soon all land at the head.
func BenchmarkOrdered(b *testing.B) {
	start := time.Now()
	cfg := msgqueue.Config[uint64]{
		HighWater: msgqueue.Unbounded,
		Priority:  func(v uint64) uint64 { return ^v },
		Deadline:  func(v uint64) time.Time { return start.Add(time.Duration(v)) },
	}
	rising := cfg
	rising.Priority = func(v uint64) uint64 { return v }

	type queue = *msgqueue.Queue[uint64]
	var served uint64
	for _, kind := range []struct {
		name     string
		create   func() queue
		at, from msgqueue.Position
	}{
		{"enqueue-priority", func() queue { return msgqueue.New(cfg) }, msgqueue.ByPriority, msgqueue.Head},
		{"dequeue-priority", func() queue { return msgqueue.New(rising) }, msgqueue.Tail, msgqueue.ByPriority},
		{"enqueue-deadline", func() queue { return msgqueue.New(cfg) }, msgqueue.ByDeadline, msgqueue.Head},
		{"dequeue-deadline", func() queue { return msgqueue.New(cfg) }, msgqueue.Tail, msgqueue.ByDeadline},
		{"dynamic", func() queue {
			now := func() time.Time { return start.Add(time.Duration(served) - 1) }
			return msgqueue.NewDynamic(msgqueue.DynamicConfig[uint64]{Config: cfg, Now: now}).Queue
		}, msgqueue.Tail, msgqueue.Head},
	} {
		for _, depth := range []int{1_000, 100_000} {
			b.Run(fmt.Sprintf("%s/%d", kind.name, depth), func(b *testing.B) {
				served = 0
				q, random := kind.create(), rand.New(rand.NewPCG(1, 2))
				step := func() {
					var err error
					check(q.TryEnqueueAt(kind.at, served+random.Uint64N(1<<30)))
					if q.Count() > depth {
						served, err = q.TryDequeueFrom(kind.from)
						check(err)
					}
				}
				for range 2 * depth {
					step()
				}
				b.ReportAllocs()
				for b.Loop() {
					step()
				}
			})
		}
	}
}
