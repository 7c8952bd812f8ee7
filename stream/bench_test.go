package stream_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

func forward(ctx context.Context, t *task.Task, b *msgblock.Block) error { return t.PutNext(ctx, b) }

// sender returns a function that puts one message down through n stages.
func sender(t testing.TB, n int, cfg task.Config) func() {
	keep := func(context.Context, *task.Task, *msgblock.Block) error { return nil }
	s, block, ctx := newStream(t, stream.Config{Tail: keep}), msgblock.New(1), t.Context()
	t.Cleanup(block.Release)
	for range n {
		require.NoError(t, s.Push(bothSides("stage", cfg)))
	}
	return func() {
		if err := s.Put(ctx, block); err != nil {
			t.Fatal(err)
		}
	}
}

// BenchmarkPassiveStage reports, as ns/stage, what each of eight stages adds to
// the time of an empty stream. The target is at most 10. A stage with a Close hook
// also has to count its calls, and is there for comparison.
func BenchmarkPassiveStage(b *testing.B) {
	const stages = 8
	for _, kind := range []struct {
		name string
		cfg  task.Config
	}{
		{"pass-through", task.Config{}},
		{"func", task.Config{Put: forward}},
		{"transform", task.Config{Put: task.Transform(func(b *msgblock.Block) (*msgblock.Block, error) { return b, nil })}},
		{"close-hook", task.Config{Put: forward, Close: logClosing(new(stagetest.Log))}},
	} {
		b.Run(kind.name, func(b *testing.B) {
			full, empty := sender(b, stages, kind.cfg), sender(b, 0, kind.cfg)
			b.ReportAllocs()
			for b.Loop() {
				full()
			}
			start := time.Now()
			for range b.N {
				empty()
			}
			baseline := time.Since(start)
			b.ReportMetric(float64(baseline)/float64(b.N), "ns/empty")
			b.ReportMetric(float64(b.Elapsed()-baseline)/float64(b.N)/stages, "ns/stage")
		})
	}
}

// BenchmarkNewClose is what a connection pays for a stream of one module.
func BenchmarkNewClose(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		s := stream.New(stream.Config{})
		if err := s.Push(namePrepender("A")); err != nil {
			b.Fatal(err)
		}
		s.Close()
	}
}

func TestPassiveStagesDoNotAllocate(t *testing.T) {
	require.Zero(t, testing.AllocsPerRun(1000, sender(t, 8, task.Config{Put: forward})))
}

func TestTenTimesTheBacklogCostsTenTimesAsMuch(t *testing.T) {
	stagetest.Linear(t, 1000, func(n int) {
		var out orderChecker
		m := bothSides("A", task.Config{Workers: 2, Ordered: true})
		s := newStream(t, stream.Config{Tail: out.put}, m)
		m.Writer().Suspend()
		for i := range n {
			if i == n/2 {
				require.NoError(t, s.Pop())
			}
			b := msgblock.New(1)
			b.SetPriority(uint64(i))
			require.NoError(t, s.ForcePut(b))
		}
		m.Writer().Resume()
		require.NoError(t, s.Shutdown(t.Context()))
		require.EqualValues(t, n, out.next[0])
	})
}
