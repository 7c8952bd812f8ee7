package task_test

import (
	"context"
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/task"
)

// BenchmarkWorkers reports the time per message through a pool and an active
// task, beside that of goroutines that range over a channel.
func BenchmarkWorkers(b *testing.B) {
	const capacity = 1024
	block := msgblock.New(1)
	defer block.Release()
	ignore := func(context.Context, *task.Task, *msgblock.Block) error { return nil }
	for _, n := range []int{1, 4} {
		run := func(name string, start func() (send func(context.Context, *msgblock.Block) error, stop func(context.Context) error)) {
			b.Run(fmt.Sprintf("%d/%s", n, name), func(b *testing.B) {
				send, stop := start()
				b.ReportAllocs()
				for ctx := b.Context(); b.Loop(); {
					if err := send(ctx, block); err != nil {
						b.Fatal(err)
					}
				}
				require.NoError(b, stop(b.Context()))
			})
		}
		run("channel", func() (func(context.Context, *msgblock.Block) error, func(context.Context) error) {
			c := make(chan *msgblock.Block, capacity)
			var workers sync.WaitGroup
			for range n {
				workers.Go(func() {
					for range c {
					}
				})
			}
			return func(_ context.Context, b *msgblock.Block) error { c <- b; return nil },
				func(context.Context) error { close(c); workers.Wait(); return nil }
		})
		run("pool", func() (func(context.Context, *msgblock.Block) error, func(context.Context) error) {
			p := task.NewPool(n, func(context.Context, *msgblock.Block) error { return nil },
				task.PoolConfig[*msgblock.Block]{Limit: capacity})
			return p.Submit, p.Shutdown
		})
		run("task", func() (func(context.Context, *msgblock.Block) error, func(context.Context) error) {
			tk, _ := open(b, task.Config{Workers: n, HighWater: capacity, Put: ignore})
			return tk.Put, tk.Shutdown
		})
	}
}

func TestHandingOffDoesNotAllocate(t *testing.T) {
	block, done := msgblock.New(1), make(chan struct{})
	defer block.Release()
	tk, _ := open(t, task.Config{Workers: 2, Ordered: true, Put: func(context.Context, *task.Task, *msgblock.Block) error {
		done <- struct{}{}
		return nil
	}})
	pool := task.NewPool(2, func(context.Context, *msgblock.Block) error { done <- struct{}{}; return nil },
		task.PoolConfig[*msgblock.Block]{})
	for _, send := range []func(context.Context, *msgblock.Block) error{tk.Put, pool.Submit} {
		require.Zero(t, testing.AllocsPerRun(1000, func() {
			if send(t.Context(), block) == nil {
				<-done
			}
		}))
	}
	require.NoError(t, pool.Shutdown(t.Context()))
}
