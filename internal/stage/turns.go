package stage

import (
	"context"
	"errors"
	"sync"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

// turns numbers the messages that workers take from the queue, so that a worker can
// wait until all earlier messages have been handled. That is how an ordered stage
// keeps its order, and how a control message is handled alone. These waits take no
// context: cancelling the workers ends the earlier calls, and that ends the wait.
type turns struct {
	mu        sync.Mutex
	advanced  sync.Cond // signalled when finished grows
	issued    uint64    // the number of messages taken
	finished  uint64    // the number of messages handled
	exclusive bool      // a control message is being handled, so no other may be taken
}

// await waits until the messages taken before w's have been handled.
func (ts *turns) await(w *worker) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for ts.finished < w.ticket {
		ts.advanced.Wait()
	}
}

func (ts *turns) finish(alone bool) {
	ts.mu.Lock()
	ts.finished++
	ts.exclusive = ts.exclusive && !alone
	ts.mu.Unlock()
	ts.advanced.Broadcast()
}

// takeTurn takes a message and numbers it in one step. It does not wait for one.
func (s *Stage) takeTurn(a *activeState, w *worker) (*msgblock.Block, error) {
	ts := &a.turns
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for ts.exclusive {
		ts.advanced.Wait()
	}
	if err := w.Err(); err != nil {
		return nil, err
	}
	b, err := s.tryTake(a)
	if err == nil {
		w.ticket, ts.exclusive = ts.issued, isControl(b)
		ts.issued++
	}
	return b, err
}

// AwaitTurn waits, if ctx is that of one of the stage's workers, until the
// messages taken before that worker's have been handled.
func (s *Stage) AwaitTurn(ctx context.Context) {
	if w := s.workerIn(ctx); w != nil {
		s.needActive().turns.await(w)
	}
}

// dispatch is the body of a worker that runs Config.Handle on each message.
func (s *Stage) dispatch(a *activeState, w *worker) error {
	for {
		b, err := s.takeTurn(a, w)
		if err == nil {
			s.handle(a, w, b)
		} else if errors.Is(err, msgqueue.ErrEmpty) {
			err = s.awaitMessage(w, a)
		}
		if err != nil && !errors.Is(err, msgqueue.ErrPulsed) {
			return err
		}
	}
}

func (s *Stage) handle(a *activeState, w *worker, b *msgblock.Block) {
	alone := isControl(b) // it waits for the earlier messages, and takeTurn holds back the later ones
	if alone {
		a.turns.await(w)
	}
	Protect(func() error { return s.cfg.Handle(w, b) }, func(err error, panicked bool) {
		defer a.markDone()
		defer a.turns.finish(alone)
		if s.Ordered() {
			defer a.turns.await(w)
		}
		if panicked || err != nil && !w.stoppedBy(err) {
			s.reportError(err)
		}
	})
}
