package stage

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/goace/goace/internal/hook"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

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
	b, err := s.take(ctx, a)
	// A worker holds one message at a time. Any other counts as done at once.
	if err == nil && (w == nil || w.holding.Swap(true)) {
		a.markDone()
	}
	return b, err
}

// TryDequeue is like [Stage.Dequeue], but fails instead of waiting.
func (s *Stage) TryDequeue() (*msgblock.Block, error) {
	a := s.needActive()
	b, err := s.tryTake(a)
	if err == nil {
		a.markDone()
	}
	return b, err
}

func (s *Stage) take(ctx context.Context, a *activeState) (*msgblock.Block, error) {
	for {
		if b, err := s.tryTake(a); !errors.Is(err, msgqueue.ErrEmpty) {
			return b, err
		}
		if err := s.awaitMessage(ctx, a); err != nil {
			return nil, err
		}
	}
}

// tryTake takes a message, for which the caller must later call markDone.
func (s *Stage) tryTake(a *activeState) (*msgblock.Block, error) {
	if a.workers.suspended.Load() {
		return nil, msgqueue.ErrEmpty
	}
	if s.BorrowsQueue() && !s.mayTakeBorrowed(a) {
		return nil, ErrClosed
	}
	// Read this before the queue, or the last put could add a message in between.
	noMoreCome := s.is(putsDone)
	// The message is counted first, so that it is never missing from both the queue
	// and the count.
	a.taken.Add(1)
	b, err := a.queue.TryDequeue()
	if err != nil {
		a.taken.Add(^uint64(0))
		a.wakeIdleWaiters()
		if noMoreCome {
			err = ErrClosed
		}
	}
	return b, QueueError(err)
}

// awaitMessage waits until a message is queued and the stage is not suspended. It
// does not take the message, so that it stays in the queue if the stage is
// suspended while a worker waits here.
func (s *Stage) awaitMessage(ctx context.Context, a *activeState) (err error) {
	if a.access.exposed.Load() {
		err = s.peekExposed(ctx, a)
	} else {
		_, err = a.queue.Peek(ctx)
	}
	if err != nil {
		return QueueError(err)
	}
	return a.workers.AwaitResume(ctx)
}

// markDone counts a message that was taken as handled.
func (a *activeState) markDone() {
	a.done.Add(1)
	a.wakeIdleWaiters()
}

func (a *activeState) wakeIdleWaiters() {
	if a.idleWaiters.Load() > 0 && a.done.Load() == a.taken.Load() {
		a.workers.broadcast()
	}
}

// Handled returns a number that grows whenever the stage finishes a message that its
// workers took, or that it held while it was suspended.
func (s *Stage) Handled() uint64 {
	a := s.lazy.Load()
	if a == nil {
		return 0
	}
	a.workers.mu.Lock()
	defer a.workers.mu.Unlock()
	if !s.active() {
		return a.suspension.handled
	}
	return a.suspension.handled + a.done.Load()
}

// WaitIdle waits until no message is held for a suspension, and the workers, if there
// are any, have emptied the queue and handled what they took. A message may arrive
// meanwhile, so the stage is known to be idle only if [Stage.Handled] has not changed.
// The only error is ctx's.
func (s *Stage) WaitIdle(ctx context.Context) error {
	a := s.lazy.Load()
	if a == nil {
		return nil
	}
	a.idleWaiters.Add(1)
	defer a.idleWaiters.Add(-1)
	var emptied atomic.Bool
	stop := hook.Of(a.queue).When(a.queue, func(q msgqueue.Stats) bool { return q.Count == 0 }, func() {
		emptied.Store(true)
		a.workers.broadcast()
	})
	defer stop()
	return a.workers.await(ctx, func() bool {
		return a.suspension.idle() && (a.workers.alive == 0 || emptied.Load() && a.done.Load() == a.taken.Load())
	})
}
