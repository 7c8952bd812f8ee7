package stage

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

// access is the state for a queue that the user can reach. Such a queue is "exposed".
// If it came from Config.Queue it is also "borrowed": it is the user's, and the stage
// never changes its state. In both cases the stage cannot rely on the queue's state to
// end its own waits when it stops, so it interrupts them through a context.
type access struct {
	exposed atomic.Bool

	mu        sync.Mutex
	unchanged context.Context // made on demand, and ended by interruptWaits
	interrupt context.CancelFunc

	// The rest is for a borrowed queue.
	borrowing    context.Context // ends when the stage accepts no more messages
	endBorrowing context.CancelFunc
	stopOnce     sync.Once
	left         atomic.Int64 // how many more messages the stage may take from then on
}

// Queue returns the stage's queue, which is exposed from then on.
func (s *Stage) Queue() *msgqueue.Queue[*msgblock.Block] {
	a := s.needActive()
	if !a.access.exposed.Swap(true) {
		s.watchCongestion(a)
	}
	return a.queue
}

// BorrowsQueue reports whether the queue came from Config.Queue.
func (s *Stage) BorrowsQueue() bool { return s.cfg.Queue != nil }

func (x *access) borrow() {
	x.exposed.Store(true)
	x.borrowing, x.endBorrowing = context.WithCancel(context.Background())
}

// stopBorrowing limits the stage to as many messages as q has now. Without a limit,
// other producers could keep a draining stage busy for ever.
func (x *access) stopBorrowing(q *msgqueue.Queue[*msgblock.Block]) {
	x.stopOnce.Do(func() {
		x.left.Store(int64(q.Count()))
		x.endBorrowing()
	})
}

// mayTakeBorrowed reports whether the stage may take one more message from its
// borrowed queue, and counts it.
func (s *Stage) mayTakeBorrowed(a *activeState) bool {
	if !s.is(aborted | putsDone) {
		return true
	}
	a.access.stopBorrowing(a.queue)
	return !s.is(aborted) && a.access.left.Add(-1) >= 0
}

func (s *Stage) refusesMessages(a *activeState) bool { return s.wantedState(a) != msgqueue.Activated }

// addToExposed queues b, and waits for room until the stage refuses messages.
func (s *Stage) addToExposed(ctx context.Context, a *activeState, at msgqueue.Position, b *msgblock.Block) error {
	if err := a.queue.TryEnqueueAt(at, b); !errors.Is(err, msgqueue.ErrFull) {
		return err
	}
	return a.access.wait(ctx, func(ctx context.Context) error {
		if s.refusesMessages(a) {
			return ErrClosed
		}
		return a.queue.EnqueueAt(ctx, at, b)
	})
}

// peekExposed waits for a message until the stage stops.
func (s *Stage) peekExposed(ctx context.Context, a *activeState) error {
	return a.access.wait(ctx, func(ctx context.Context) error {
		if !s.is(aborted | putsDone) {
			_, err := a.queue.Peek(ctx)
			return err
		}
		if _, err := a.queue.TryPeek(); err != nil || s.wantedState(a) == msgqueue.Deactivated {
			return ErrClosed
		}
		return nil
	})
}

// wait returns the result of call, which checks the state of the stage and then
// waits on the queue. If that state changes meanwhile, call is cancelled and repeated.
func (x *access) wait(ctx context.Context, call func(context.Context) error) error {
	for {
		x.mu.Lock()
		if x.unchanged == nil {
			x.unchanged, x.interrupt = context.WithCancel(context.Background())
		}
		unchanged := x.unchanged
		x.mu.Unlock()

		attempt, cancel := context.WithCancel(ctx)
		stop := context.AfterFunc(unchanged, cancel)
		err := call(attempt)
		stop()
		cancel()
		if !errors.Is(err, context.Canceled) {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
}

func (x *access) interruptWaits() {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.unchanged != nil {
		x.interrupt()
		x.unchanged, x.interrupt = nil, nil
	}
}
