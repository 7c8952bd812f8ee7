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

	// taken counts the messages that have been taken from the queue, or are about to
	// be, and done those of them that have been handled. What enters the queue is not
	// counted, because the user may add and remove messages without the stage.
	taken, done atomic.Uint64
	idleWaiters atomic.Int32 // the number of goroutines in WaitIdle

	congested    atomic.Bool // the stream has been told that the queue is full
	watchingFull atomic.Bool // the queue will call back when it fills
	drainedHere  atomic.Bool // the stage has drained the queue, so it may activate it again

	access access

	suspension suspension // guarded by workers.mu
	retirement retirement // guarded by workers.mu
}

// needActive returns the stage's activeState, and makes it if there is none yet.
func (s *Stage) needActive() *activeState {
	if a := s.lazy.Load(); a != nil {
		return a
	}
	a := &activeState{queue: s.cfg.Queue}
	if a.queue == nil {
		a.queue = msgqueue.NewBlocks(msgqueue.Config[*msgblock.Block]{HighWater: s.cfg.HighWater, LowWater: s.cfg.LowWater})
	} else {
		a.access.borrow()
	}
	a.turns.advanced.L = &a.turns.mu
	if s.lazy.CompareAndSwap(nil, a) && s.is(closing) {
		s.syncQueue(a)
	}
	return s.lazy.Load()
}

// wantedState returns the state of the queue that matches that of the stage.
func (s *Stage) wantedState(a *activeState) msgqueue.State {
	switch {
	case s.is(aborted) && !s.is(keepsQueued):
		return msgqueue.Deactivated
	case s.is(aborted|putsDone) || a.workers.allWorkersDied.Load():
		return msgqueue.Draining
	}
	return msgqueue.Activated
}

// syncQueue activates, drains or closes the queue to match the state of the stage.
// Those calls can run callbacks that use the stage, so no lock is held. Another
// goroutine may therefore change the state meanwhile, and the loop repeats until
// the two agree. A borrowed queue is left as it is, and so is a state that the
// user has set.
func (s *Stage) syncQueue(a *activeState) {
	defer a.access.interruptWaits()
	if s.BorrowsQueue() {
		if s.is(aborted | putsDone) {
			a.access.stopBorrowing(a.queue)
		}
		return
	}
	for {
		state := s.wantedState(a)
		switch {
		case state == msgqueue.Deactivated:
			a.queue.Close()
		case state == msgqueue.Draining:
			a.queue.Drain()
			a.drainedHere.Store(true)
		case a.drainedHere.Swap(false):
			a.queue.Activate()
		}
		if s.wantedState(a) == state {
			return
		}
	}
}

// KeepQueued makes a later Close leave the queued messages for Dequeue.
func (s *Stage) KeepQueued() { s.state.Or(keepsQueued) }

// Enqueue adds b at the tail of the queue. A refused block stays the caller's.
func (s *Stage) Enqueue(ctx context.Context, b *msgblock.Block) error {
	queued := compacted(b)
	isCopy := queued != b
	err := s.add(ctx, whenFullIn(ctx), msgqueue.Tail, queued)
	if isCopy && err == nil {
		b.Release()
	} else if isCopy {
		queued.Release()
	}
	if err == nil {
		s.watchCongestion(s.needActive())
	}
	return err
}

// compacted returns b, or a copy of it if it retains a large buffer.
func compacted(b *msgblock.Block) *msgblock.Block {
	if !retainsLargeBuffer(b) {
		return b
	}
	c := b.Clone()
	c.SetFlags(b.Flags())
	return c
}

// retainsLargeBuffer reports whether b uses so little of its buffer that a copy
// should be queued instead. A block with an attached value is never copied,
// because its sender may take its release to mean that it has been handled.
func retainsLargeBuffer(b *msgblock.Block) bool {
	return chain.WasteLimit{Ratio: 8, Slack: 256}.Exceeded(b.TotalSize(), b.TotalCapacity()) && b.Value() == nil
}

// Unget adds b at the head of the queue. A refused block stays the caller's.
func (s *Stage) Unget(ctx context.Context, b *msgblock.Block) error {
	mode := whenFullIn(ctx)
	if mode == overfillQueue {
		mode = refuseMessage
	}
	err := s.add(ctx, mode, msgqueue.Head, b)
	if err == nil {
		s.watchCongestion(s.needActive())
	}
	return err
}

// add queues b. Only the tail can be overfilled.
func (s *Stage) add(ctx context.Context, mode whenFull, at msgqueue.Position, b *msgblock.Block) (err error) {
	a := s.needActive()
	exposed := a.access.exposed.Load()
	switch {
	case exposed && s.refusesMessages(a):
		return ErrClosed
	case mode == refuseMessage:
		err = a.queue.TryEnqueueAt(at, b)
	case mode == overfillQueue:
		_, err = a.queue.ForceEnqueue(b)
	case exposed:
		err = s.addToExposed(ctx, a, at, b)
	default:
		err = a.queue.EnqueueAt(ctx, at, b)
	}
	return QueueError(err)
}

// QueueError returns [ErrClosed] for the error of a closed queue, and any other
// error as it is.
func QueueError(err error) error {
	if err != nil && errors.Is(err, msgqueue.ErrClosed) {
		return ErrClosed
	}
	return err
}

// DiscardData releases the queued messages other than control messages, such as
// hang-ups and requests, which stay because their senders may be waiting for their
// effect.
func (s *Stage) DiscardData() {
	s.needActive().queue.DiscardFunc(func(b *msgblock.Block) bool { return !isControl(b) })
}

func isControl(b *msgblock.Block) bool {
	typ := b.Type()
	return !typ.IsData() && typ.Class() != msgblock.ClassUser
}

// Discard releases every queued message and returns their number.
func (s *Stage) Discard() int {
	if s.lazy.Load() == nil && !s.BorrowsQueue() {
		return 0
	}
	return s.needActive().queue.Discard()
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
	if s.lazy.Load() != nil || s.is(closing) || s.BorrowsQueue() {
		return s.needActive().queue.Stats()
	}
	high := cmp.Or(s.cfg.HighWater, msgqueue.DefaultWatermark)
	return msgqueue.Stats{HighWater: high, LowWater: cmp.Or(s.cfg.LowWater, high)}
}
