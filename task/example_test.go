package task_test

import (
	"context"
	"fmt"
	"log"
	"sync/atomic"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/task"
)

func ExamplePool() {
	ctx := context.Background()
	var sum atomic.Int64
	pool := task.NewPool(4, func(_ context.Context, n int64) error {
		sum.Add(n * n)
		return nil
	}, task.PoolConfig[int64]{})

	for n := range int64(10) {
		if err := pool.Submit(ctx, n); err != nil {
			log.Fatal(err)
		}
	}
	err := pool.Shutdown(ctx) // handles what is queued first
	fmt.Println(sum.Load(), err)
	// Output: 285 <nil>
}

// An active object in ACE's style: its worker takes messages until none is left.
func ExampleTask() {
	ctx := context.Background()
	printer := task.New(task.Config{
		Workers: 1,
		Svc: func(ctx context.Context, t *task.Task) error {
			for {
				b, err := t.Dequeue(ctx)
				if err != nil {
					return err
				}
				fmt.Printf("%s\n", b.Bytes())
				b.Release()
			}
		},
	})
	if err := printer.Open(); err != nil {
		log.Fatal(err)
	}
	for _, word := range []string{"one", "two"} {
		if err := printer.Put(ctx, msgblock.CopyString(word)); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println(printer.Shutdown(ctx))
	// Output:
	// one
	// two
	// <nil>
}

func ExampleGroup() {
	var group task.Group
	for range 3 {
		t := task.New(task.Config{Svc: func(ctx context.Context, _ *task.Task) error {
			<-ctx.Done()
			return ctx.Err()
		}})
		if err := t.Activate(2); err != nil {
			log.Fatal(err)
		}
		group.Add(t)
	}
	group.Cancel()
	fmt.Println(group.Wait(context.Background()))
	// Output: <nil>
}
