package stage

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"

	"github.com/goace/goace/internal/buf/chain"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

// activeState is the queue and the workers of a stage. Most passive stages never
// need either, so it is allocated on first use.
//
// There are two locks. turns.mu is taken first, and is held while a message is taken
// from the queue. workers.mu is never held during a call of the queue or of a hook.
type activeState struct {
	workers WorkerSet
	queue   *msgqueue.Queue[*msgblock.Block]
	turns   turns

	// offered counts the attempts to queue a message, and done those messages that
	// have been refused, dropped or handled. The stage is idle when they are equal.
	offered, done atomic.Uint64
	idleWaiters   atomic.Int32 // the number of goroutines in WaitIdle
	congested     atomic.Bool  // the stream has been told that the queue is full

	retirement retirement // guarded by workers.mu
}

// needActive returns the stage's activeState, and makes it if there is none yet.
func (s *Stage) needActive() *activeState {
	if a := s.lazy.Load(); a != nil {
		return a
	}
	a := &activeState{queue: msgqueue.NewBlocks(msgqueue.Config[*msgblock.Block]{
		HighWater: s.cfg.HighWater,
		LowWater:  s.cfg.LowWater,
	})}
	a.turns.advanced.L = &a.turns.mu
	if s.lazy.CompareAndSwap(nil, a) && s.is(closing) {
		s.syncQueue(a)
	}
	return s.lazy.Load()
}

// syncQueue activates, drains or closes the queue to match the state of the stage.
// Those calls can run callbacks that use the stage, so no lock is held. Another
// goroutine may therefore change the state meanwhile, and the loop repeats until
// the two agree.
func (s *Stage) syncQueue(a *activeState) {
	wanted := func() msgqueue.State {
		switch {
		case s.is(aborted):
			return msgqueue.Deactivated
		case s.is(putsDone) || a.workers.allWorkersDied.Load():
			return msgqueue.Draining
		}
		return msgqueue.Activated
	}
	for {
		state := wanted()
		switch state {
		case msgqueue.Deactivated:
			a.markDone(a.queue.Close())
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

// markDone counts n messages as refused, dropped or handled, and wakes WaitIdle if
// no other is left.
func (a *activeState) markDone(n int) {
	if a.done.Add(uint64(n)) == a.offered.Load() && a.idleWaiters.Load() > 0 {
		a.workers.broadcast()
	}
}

// Enqueue adds b at the tail of the queue. A refused block stays the caller's.
func (s *Stage) Enqueue(ctx context.Context, b *msgblock.Block) error {
	a := s.needActive()
	queued := b
	if retainsLargeBuffer(b) {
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
	return s.afterEnqueue(a, err)
}

// retainsLargeBuffer reports whether b uses so little of its buffer that a copy
// should be queued instead. A block with an attached value is never copied,
// because its sender may take its release to mean that it has been handled.
func retainsLargeBuffer(b *msgblock.Block) bool {
	return chain.WasteLimit{Ratio: 8, Slack: 256}.Exceeded(b.TotalSize(), b.TotalCapacity()) && b.Value() == nil
}

// Unget adds b at the head of the queue. A refused block stays the caller's.
func (s *Stage) Unget(ctx context.Context, b *msgblock.Block) error {
	a := s.needActive()
	a.offered.Add(1)
	if whenFullIn(ctx) != waitForRoom {
		return s.afterEnqueue(a, a.queue.TryEnqueueAt(msgqueue.Head, b))
	}
	return s.afterEnqueue(a, a.queue.EnqueueAt(ctx, msgqueue.Head, b))
}

func (s *Stage) afterEnqueue(a *activeState, err error) error {
	if err != nil {
		a.markDone(1)
		return QueueError(err)
	}
	s.watchCongestion(a)
	return nil
}

// QueueError returns [ErrClosed] for the error of a closed queue, and any other
// error as it is.
func QueueError(err error) error {
	if err != nil && errors.Is(err, msgqueue.ErrClosed) {
		return ErrClosed
	}
	return err
}

// watchCongestion tells the stream if the queue has become full, and arranges to
// tell it again when the queue has fallen to its low watermark.
func (s *Stage) watchCongestion(a *activeState) {
	m := s.place.module.Monitor
	if m == nil || a.congested.Load() {
		return
	}
	if stats := a.queue.Stats(); !stats.Full || stats.State != msgqueue.Activated || a.congested.Swap(true) {
		return
	}
	m.Congestion(+1)
	a.queue.AfterRoom(func() {
		// A sender may have filled the queue again while the flag was still set. It
		// reported nothing then, so check again after clearing the flag.
		a.congested.Store(false)
		s.watchCongestion(a)
		m.Congestion(-1)
	})
}

// DiscardData releases the queued messages other than control messages, such as
// hang-ups and requests, which stay because their senders may be waiting for their
// effect.
func (s *Stage) DiscardData() {
	a := s.needActive()
	a.markDone(a.queue.DiscardFunc(func(b *msgblock.Block) bool { return !isControl(b) }))
}

func isControl(b *msgblock.Block) bool {
	typ := b.Type()
	return !typ.IsData() && typ.Class() != msgblock.ClassUser
}

// Dequeue takes the message at the head of the queue. If ctx is a worker's, the
// message counts as in progress until that worker next calls Dequeue or returns.
func (s *Stage) Dequeue(ctx context.Context) (*msgblock.Block, error) {
	a, w := s.needActive(), s.workerIn(ctx)
	if w != nil {
		w.finishMessage(a)
		if err := w.Err(); err != nil {
			return nil, err
		}
	}
	b, err := a.take(ctx)
	// A worker holds one message at a time. Any other counts as done at once.
	if err == nil && (w == nil || w.holding.Swap(true)) {
		a.markDone(1)
	}
	return b, err
}

func (a *activeState) take(ctx context.Context) (*msgblock.Block, error) {
	for {
		if b, err := a.tryTake(); !errors.Is(err, msgqueue.ErrEmpty) {
			return b, err
		}
		if err := a.awaitMessage(ctx); err != nil {
			return nil, err
		}
	}
}

func (a *activeState) tryTake() (*msgblock.Block, error) {
	if a.workers.suspended.Load() {
		return nil, msgqueue.ErrEmpty
	}
	b, err := a.queue.TryDequeue()
	return b, QueueError(err)
}

// awaitMessage waits until a message is queued and the stage is not suspended. It
// does not take the message, so that it stays in the queue if the stage is
// suspended while a worker waits here.
func (a *activeState) awaitMessage(ctx context.Context) error {
	if _, err := a.queue.Peek(ctx); err != nil {
		return QueueError(err)
	}
	return a.workers.AwaitResume(ctx)
}

// TryDequeue is like [Stage.Dequeue], but fails instead of waiting.
func (s *Stage) TryDequeue() (*msgblock.Block, error) {
	a := s.needActive()
	b, err := a.tryTake()
	if err == nil {
		a.markDone(1)
	}
	return b, err
}

// Discard releases every queued message and returns their number.
func (s *Stage) Discard() int {
	a := s.lazy.Load()
	if a == nil {
		return 0
	}
	n := a.queue.Discard()
	a.markDone(n)
	return n
}

// SetHighWater sets the queue's high watermark.
func (s *Stage) SetHighWater(mark int) error {
	a := s.needActive()
	defer s.watchCongestion(a)
	return a.queue.SetHighWater(mark)
}

// HighWater returns the high watermark that the stage was configured with, or zero.
func (s *Stage) HighWater() int { return s.cfg.HighWater }

// SetLowWater sets the queue's low watermark.
func (s *Stage) SetLowWater(mark int) error { return s.needActive().queue.SetLowWater(mark) }

// Stats returns the totals and marks of the queue, without making one for an open
// stage that has none.
func (s *Stage) Stats() msgqueue.Stats {
	if s.lazy.Load() != nil || s.is(closing) {
		return s.needActive().queue.Stats()
	}
	high := cmp.Or(s.cfg.HighWater, msgqueue.DefaultWatermark)
	return msgqueue.Stats{HighWater: high, LowWater: cmp.Or(s.cfg.LowWater, high)}
}

// Offered returns the number of attempts ever made to queue a message, refused
// ones included.
func (s *Stage) Offered() uint64 {
	if a := s.lazy.Load(); a != nil {
		return a.offered.Load()
	}
	return 0
}

// WaitIdle waits until the workers have handled every queued message, or there is
// no worker. The only error is ctx's.
func (s *Stage) WaitIdle(ctx context.Context) error {
	a := s.lazy.Load()
	if a == nil {
		return nil
	}
	a.idleWaiters.Add(1)
	defer a.idleWaiters.Add(-1)
	return a.workers.await(ctx, func() bool { return a.workers.alive == 0 || a.done.Load() == a.offered.Load() })
}
