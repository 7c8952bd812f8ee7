package task

import (
	"context"

	"github.com/goace/goace/internal/stage"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

// Queue returns the task's queue, as ACE's msg_queue does: Config.Queue, or else the
// task's own. Any of its methods may be called while the task runs. What is added
// to it directly is handled like any other message, and counts towards congestion.
//
// A pulse fails the puts and the calls of [Task.Dequeue] that are waiting with
// [msgqueue.ErrPulsed]; workers that run Put carry on. Draining or deactivating the
// queue fails them with [ErrClosed], and workers end without an error. To start
// again, activate the queue and then the task.
func (t *Task) Queue() *msgqueue.Queue[*msgblock.Block] { return t.stage.Queue() }

// Enqueue adds b at the tail of the task's queue, as ACE's putq does. At a full
// queue it waits, unless ctx stems from [Task.TryPut] or [Task.ForcePut]. A
// refused block stays the caller's.
//
// A small window on a large buffer is replaced by a copy, so that the
// watermarks bound the memory which the queue keeps alive.
func (t *Task) Enqueue(ctx context.Context, b *msgblock.Block) error {
	return t.stage.Enqueue(ctx, b)
}

// TryEnqueue is like [Task.Enqueue], but fails with [msgqueue.ErrFull] instead
// of waiting.
func (t *Task) TryEnqueue(b *msgblock.Block) error { return t.Enqueue(stage.TryContext, b) }

// Unget adds b at the head of the task's queue, as ACE's ungetq does. At a full
// queue it waits, or fails with [msgqueue.ErrFull] if ctx stems from
// [Task.TryPut] or [Task.ForcePut]. A refused block stays the caller's. A task's
// only worker would wait for itself, so it should use [Task.TryUnget].
func (t *Task) Unget(ctx context.Context, b *msgblock.Block) error { return t.stage.Unget(ctx, b) }

// TryUnget is like [Task.Unget], but never waits.
func (t *Task) TryUnget(b *msgblock.Block) error { return t.Unget(stage.TryContext, b) }

// Dequeue takes the message at the head of the task's queue, as ACE's getq does.
// It waits while the queue is empty or the task is suspended. The caller owns
// the block. It fails with [ErrClosed] once the task is closed or has drained.
//
// A worker passes the context that Svc was given, or one derived from it. Its
// message then counts as in progress until it next calls Dequeue or returns.
func (t *Task) Dequeue(ctx context.Context) (*msgblock.Block, error) { return t.stage.Dequeue(ctx) }

// TryDequeue is like [Task.Dequeue], but fails with [msgqueue.ErrEmpty] instead
// of waiting.
func (t *Task) TryDequeue() (*msgblock.Block, error) { return t.stage.TryDequeue() }

// Discard releases every queued message and returns their number. It never waits.
func (t *Task) Discard() int { return t.stage.Discard() }

// Flush is [Task.Discard].
//
// Deprecated: Use Discard. On a connection, Flush sends what is queued.
func (t *Task) Flush() int { return t.Discard() }

// SetHighWater sets the total block size at which the task's queue is full. A
// negative mark is refused.
func (t *Task) SetHighWater(mark int) error { return t.stage.SetHighWater(mark) }

// SetLowWater sets the total block size at which waiting senders go on and
// congestion ends. A negative mark is refused.
func (t *Task) SetLowWater(mark int) error { return t.stage.SetLowWater(mark) }

// Stats returns the totals and marks of the task's queue.
func (t *Task) Stats() msgqueue.Stats { return t.stage.Stats() }

// queueForWorkers is the put function of a task whose workers handle its messages.
// It runs on the sender's goroutine, and only queues b.
func queueForWorkers(ctx context.Context, t *Task, b *msgblock.Block) error {
	side := byte(FlushWrite)
	if t.IsReader() {
		side = FlushRead
	}
	if b.Type() == msgblock.Flush && b.Len() > 0 && b.Bytes()[0]&side != 0 {
		t.stage.DiscardData()
	}
	err := t.Enqueue(ctx, b)
	if err != nil {
		b.Release()
	}
	return err
}
