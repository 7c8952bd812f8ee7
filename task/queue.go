package task

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"

	"github.com/goace/goace/internal/buf/chain"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

// activity is the part of a task that most passive ones never need.
type activity struct {
	crew
	queue *msgqueue.Queue[*msgblock.Block]
	turns turns

	// offered counts the messages brought to the queue, and settled those of
	// them that were refused, dropped or handled.
	offered, settled atomic.Uint64
	idleWaiters      atomic.Int32
	congested        atomic.Bool

	retirement retirement // guarded by crew.mu
}

func (t *Task) activity() *activity {
	if a := t.lazy.Load(); a != nil {
		return a
	}
	a := &activity{queue: msgqueue.NewBlocks(msgqueue.Config[*msgblock.Block]{
		HighWater: t.cfg.HighWater,
		LowWater:  t.cfg.LowWater,
	})}
	a.turns.advanced.L = &a.turns.mu
	if t.lazy.CompareAndSwap(nil, a) && t.is(closing) {
		t.syncQueue(a)
	}
	return t.lazy.Load()
}

// syncQueue gives the queue the state that the task calls for. Changing it can
// call back into the task, so no lock is held, and a change that has become
// stale meanwhile is corrected afterwards.
func (t *Task) syncQueue(a *activity) {
	wanted := func() msgqueue.State {
		switch {
		case t.is(aborted):
			return msgqueue.Deactivated
		case t.is(quiet) || a.deserted.Load():
			return msgqueue.Draining
		}
		return msgqueue.Activated
	}
	for {
		state := wanted()
		switch state {
		case msgqueue.Deactivated:
			a.settle(a.queue.Close())
		case msgqueue.Draining:
			a.queue.Drain()
		default:
			a.queue.Activate()
		}
		if wanted() == state {
			return
		}
	}
}

func (a *activity) settle(n int) {
	if a.settled.Add(uint64(n)) == a.offered.Load() && a.idleWaiters.Load() > 0 {
		a.broadcast()
	}
}

// Enqueue adds b at the tail of the task's queue, as ACE's putq does. At a full
// queue it waits, unless ctx stems from [Task.TryPut] or [Task.ForcePut]. A
// refused block stays the caller's.
//
// A small window on a large buffer is replaced by a copy, so that the
// watermarks bound the memory which the queue keeps alive.
func (t *Task) Enqueue(ctx context.Context, b *msgblock.Block) error {
	a := t.activity()
	queued := b
	if pinsTooMuch(b) {
		queued = b.Clone()
		queued.SetFlags(b.Flags())
	}
	isCopy := queued != b
	a.offered.Add(1)
	var err error
	switch whenFullIn(ctx) {
	case refuseMessage:
		err = a.queue.TryEnqueue(queued)
	case overfillQueue:
		_, err = a.queue.ForceEnqueue(queued)
	default:
		err = a.queue.Enqueue(ctx, queued)
	}
	if isCopy && err == nil {
		b.Release()
	} else if isCopy {
		queued.Release()
	}
	return t.enqueued(a, err)
}

// TryEnqueue is like [Task.Enqueue], but fails with [msgqueue.ErrFull] instead
// of waiting.
func (t *Task) TryEnqueue(b *msgblock.Block) error { return t.Enqueue(refuse, b) }

// pinsTooMuch leaves alone a block with an attached value, whose release its
// sender may be watching.
func pinsTooMuch(b *msgblock.Block) bool {
	return chain.WasteLimit{Ratio: 8, Slack: 256}.Exceeded(b.TotalSize(), b.TotalCapacity()) && b.Value() == nil
}

// Unget adds b at the head of the task's queue, as ACE's ungetq does. At a full
// queue it waits, or fails with [msgqueue.ErrFull] if ctx stems from
// [Task.TryPut] or [Task.ForcePut]. A refused block stays the caller's. A task's
// only worker would wait for itself, so it should use [Task.TryUnget].
func (t *Task) Unget(ctx context.Context, b *msgblock.Block) error {
	a := t.activity()
	a.offered.Add(1)
	if whenFullIn(ctx) != waitForRoom {
		return t.enqueued(a, a.queue.TryEnqueueAt(msgqueue.Head, b))
	}
	return t.enqueued(a, a.queue.EnqueueAt(ctx, msgqueue.Head, b))
}

// TryUnget is like [Task.Unget], but never waits.
func (t *Task) TryUnget(b *msgblock.Block) error { return t.Unget(refuse, b) }

func (t *Task) enqueued(a *activity, err error) error {
	if err != nil {
		a.settle(1)
		return translate(err)
	}
	t.watchCongestion(a)
	return nil
}

func translate(err error) error {
	if err != nil && errors.Is(err, msgqueue.ErrClosed) {
		return ErrClosed
	}
	return err
}

// watchCongestion reports a queue that has become full, and later its relief.
func (t *Task) watchCongestion(a *activity) {
	m := t.place.monitor
	if m == nil || a.congested.Load() {
		return
	}
	if s := a.queue.Stats(); !s.Full || s.State != msgqueue.Activated || a.congested.Swap(true) {
		return
	}
	m.Congestion(+1)
	a.queue.AfterRoom(func() {
		// A producer may have filled the queue again and seen the old flag.
		a.congested.Store(false)
		t.watchCongestion(a)
		m.Congestion(-1)
	})
}

// queueForWorkers is what the sender runs when workers do the handling.
func queueForWorkers(ctx context.Context, t *Task, b *msgblock.Block) error {
	side := byte(FlushWrite)
	if t.place.reader {
		side = FlushRead
	}
	if b.Type() == msgblock.Flush && b.Len() > 0 && b.Bytes()[0]&side != 0 {
		t.dropData()
	}
	err := t.Enqueue(ctx, b)
	if err != nil {
		b.Release()
	}
	return err
}

// dropData spares hang-ups and control requests, for which someone is waiting.
func (t *Task) dropData() {
	a := t.activity()
	a.settle(a.queue.FlushFunc(func(b *msgblock.Block) bool { return !isControl(b) }))
}

func isControl(b *msgblock.Block) bool {
	typ := b.Type()
	return !typ.IsData() && typ.Class() != msgblock.ClassUser
}

// Dequeue takes the message at the head of the task's queue, as ACE's getq does.
// It waits while the queue is empty or the task is suspended. The caller owns
// the block. It fails with [ErrClosed] once the task is closed or has drained.
//
// A worker passes the context that Svc was given, or one derived from it. Its
// message then counts as in progress until it next calls Dequeue or returns.
func (t *Task) Dequeue(ctx context.Context) (*msgblock.Block, error) {
	a, w := t.activity(), t.workerIn(ctx)
	if w != nil {
		w.finishMessage(a)
		if err := w.Err(); err != nil {
			return nil, err
		}
	}
	b, err := a.take(ctx)
	if err == nil && (w == nil || w.holding.Swap(true)) {
		a.settle(1)
	}
	return b, err
}

func (a *activity) take(ctx context.Context) (*msgblock.Block, error) {
	for {
		if b, err := a.tryTake(); !errors.Is(err, msgqueue.ErrEmpty) {
			return b, err
		}
		if err := a.awaitMessage(ctx); err != nil {
			return nil, err
		}
	}
}

func (a *activity) tryTake() (*msgblock.Block, error) {
	if a.suspended.Load() {
		return nil, msgqueue.ErrEmpty
	}
	b, err := a.queue.TryDequeue()
	return b, translate(err)
}

// awaitMessage waits with Peek, so that a worker which was idle when the task was
// suspended leaves the next message in the queue.
func (a *activity) awaitMessage(ctx context.Context) error {
	if _, err := a.queue.Peek(ctx); err != nil {
		return translate(err)
	}
	return a.awaitResume(ctx)
}

// TryDequeue is like [Task.Dequeue], but fails with [msgqueue.ErrEmpty] instead
// of waiting.
func (t *Task) TryDequeue() (*msgblock.Block, error) {
	a := t.activity()
	b, err := a.tryTake()
	if err == nil {
		a.settle(1)
	}
	return b, err
}

// Flush releases every queued message and returns their number. It never waits.
func (t *Task) Flush() int {
	a := t.lazy.Load()
	if a == nil {
		return 0
	}
	n := a.queue.Flush()
	a.settle(n)
	return n
}

// SetHighWater sets the total block size at which the task's queue is full. A
// negative mark is refused.
func (t *Task) SetHighWater(mark int) error {
	a := t.activity()
	defer t.watchCongestion(a)
	return a.queue.SetHighWater(mark)
}

// SetLowWater sets the total block size at which waiting senders go on and
// congestion ends. A negative mark is refused.
func (t *Task) SetLowWater(mark int) error { return t.activity().queue.SetLowWater(mark) }

// Stats returns the totals and marks of the task's queue.
func (t *Task) Stats() msgqueue.Stats {
	if t.lazy.Load() != nil || t.is(closing) {
		return t.activity().queue.Stats()
	}
	high := cmp.Or(t.cfg.HighWater, msgqueue.DefaultWatermark)
	return msgqueue.Stats{HighWater: high, LowWater: cmp.Or(t.cfg.LowWater, high)}
}
