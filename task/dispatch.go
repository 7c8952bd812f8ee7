package task

import (
	"context"
	"errors"
	"sync"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

// turns numbers the messages that workers take, so that one can wait for the
// earlier ones to be finished. Its waits need no context: cancellation ends the
// earlier calls instead.
type turns struct {
	mu               sync.Mutex
	advanced         sync.Cond
	issued, finished uint64
	exclusive        bool // a control message has been taken and is not finished
}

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
func (a *activity) takeTurn(w *worker) (*msgblock.Block, error) {
	ts := &a.turns
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for ts.exclusive {
		ts.advanced.Wait()
	}
	if err := w.Err(); err != nil {
		return nil, err
	}
	b, err := a.tryTake()
	if err == nil {
		w.ticket, ts.exclusive = ts.issued, isControl(b)
		ts.issued++
	}
	return b, err
}

func (t *Task) awaitTurn(ctx context.Context) {
	if w := t.workerIn(ctx); w != nil {
		t.activity().turns.await(w)
	}
}

// dispatch is the body of a worker that runs Config.Put.
func (t *Task) dispatch(a *activity, w *worker) error {
	for {
		b, err := a.takeTurn(w)
		if err == nil {
			t.handle(a, w, b)
		} else if errors.Is(err, msgqueue.ErrEmpty) {
			err = a.awaitMessage(w)
		}
		if err != nil {
			return err
		}
	}
}

func (t *Task) handle(a *activity, w *worker, b *msgblock.Block) {
	alone := isControl(b)
	if alone {
		a.turns.await(w)
	}
	protect(func() error { return t.cfg.Put(w, t, b) }, func(err error, panicked bool) {
		defer a.settle(1)
		defer a.turns.finish(alone)
		if t.ordered {
			defer a.turns.await(w)
		}
		if panicked || err != nil && !w.stoppedBy(err) {
			t.fail(err)
		}
	})
}
