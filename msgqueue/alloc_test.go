//go:build !race && !goacedebug

package msgqueue_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

func TestSteadyTrafficDoesNotAllocate(t *testing.T) {
	now := second(0)
	for name, q := range map[string]*msgqueue.Queue[job]{"static": msgqueue.New(jobConfig()), "dynamic": dynamicJobs(&now).Queue} {
		batch := make([]job, 200)
		for i := range batch {
			batch[i] = job{priority: uint64(i * 7 % 13), deadline: second(i*5%17 - 5)}
		}
		for p := range msgqueue.ByDeadline + 1 {
			require.Zero(t, testing.AllocsPerRun(20, func() {
				check(q.EnqueueBatch(t.Context(), p, batch))
				_, err := q.DequeueBatch(t.Context(), p, batch)
				check(err)
				check(q.EnqueueAt(t.Context(), msgqueue.ByPriority, batch[0]))
				check(q.Process(t.Context(), func(job) error { return nil }))
			}), "%s, position %d", name, p)
		}
	}
}

func TestWaitingDoesNotAllocate(t *testing.T) {
	ctx, cfg := t.Context(), msgqueue.Config[*msgblock.Block]{}
	requests, replies := msgqueue.NewBlocks(cfg), msgqueue.NewBlocks(cfg)
	go func() {
		for b, err := requests.Dequeue(ctx); err == nil; b, err = requests.Dequeue(ctx) {
			check(replies.Enqueue(ctx, b))
		}
	}()
	b := msgblock.New(8)
	defer b.Release()
	require.Zero(t, testing.AllocsPerRun(1000, func() {
		check(requests.Enqueue(ctx, b))
		_, err := replies.Dequeue(ctx)
		check(err)
	}))
}
