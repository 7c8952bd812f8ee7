package task

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
)

// A worker is also the context that its goroutine passes around, which is how
// Dequeue and PutNext know who is calling.
type worker struct {
	context.Context
	task    *Task
	holding atomic.Bool // Svc has a message that is not yet settled
	ticket  uint64      // the number of the message in hand; guarded by turns.mu
}

type workerKey struct{}

func (w *worker) Value(key any) any {
	if key == (workerKey{}) {
		return w
	}
	return w.Context.Value(key)
}

func (w *worker) finishMessage(a *activity) {
	if w.holding.Swap(false) {
		a.settle(1)
	}
}

// stoppedBy reports whether err only says that the worker or its stream is stopping.
func (w *worker) stoppedBy(err error) bool {
	return causedByStop(w, err) || w.task.is(doomed) && errors.Is(err, ErrClosed)
}

func (t *Task) workerIn(ctx context.Context) *worker {
	if w, ok := ctx.Value(workerKey{}).(*worker); ok && w.task == t {
		return w
	}
	return nil
}

// Activate starts n workers, without running the Open hook. While workers are
// running it starts none and returns [ErrActive]. A task whose workers have
// all returned can be activated again; one without Svc or Workers never can.
func (t *Task) Activate(n int) error { return t.activate(n, false) }

// ForceActivate is like [Task.Activate], but adds to any running workers.
func (t *Task) ForceActivate(n int) error { return t.activate(n, true) }

func (t *Task) activate(n int, force bool) error {
	if n <= 0 {
		return fmt.Errorf("task: cannot activate %d workers", n)
	}
	if t.cfg.Svc == nil && t.cfg.Workers == 0 {
		return errors.New("task: cannot activate a passive task: set Svc or Workers")
	}
	a := t.activity()
	a.mu.Lock()
	if t.is(closing) {
		a.mu.Unlock()
		return ErrClosed
	}
	if a.running > 0 && !force {
		a.mu.Unlock()
		return ErrActive
	}
	ctx := a.hireLocked(n)
	a.mu.Unlock()
	t.syncQueue(a)
	for range n {
		go t.work(a, &worker{Context: ctx, task: t})
	}
	return nil
}

func (t *Task) work(a *activity, w *worker) {
	if t.cfg.LockOSThread {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
	}
	if t.cfg.Svc != nil {
		protect(func() error { return t.cfg.Svc(w, t) }, func(err error, panicked bool) { t.exit(a, w, err, panicked) })
		return
	}
	var err error
	outliveGoexit(func() { err = t.dispatch(a, w) }, func() { t.work(a, w) })
	t.exit(a, w, err, false)
}

// exit is what a worker does after its body has ended with err.
func (t *Task) exit(a *activity, w *worker, err error, panicked bool) {
	defer t.finishIfStopped()
	defer a.exited()
	drained := t.is(closing) && errors.Is(err, ErrClosed)
	if panicked || err != nil && !drained && !w.stoppedBy(err) {
		t.fail(err)
	}
	w.finishMessage(a)
	why := WorkerExit
	if a.returned(panicked) {
		why = LastWorkerExit
		t.syncQueue(a)
	}
	t.runCloseHook(why)
}

func (t *Task) fail(err error) {
	var monitor func(error)
	if t.place.monitor != nil {
		monitor = t.place.monitor.Error
	}
	t.activity().report(t.describe(err), t.cfg.OnError, monitor)
}

func (t *Task) describe(err error) error {
	switch {
	case t.IsReader():
		return fmt.Errorf("reader of %q: %w", t.Name(), err)
	case t.IsWriter():
		return fmt.Errorf("writer of %q: %w", t.Name(), err)
	}
	return err
}

// Workers returns the number of workers that have been started and whose body
// has not returned.
func (t *Task) Workers() int {
	if a := t.lazy.Load(); a != nil {
		return a.count()
	}
	return 0
}

// Suspend stops workers from taking messages until [Task.Resume]. It does not
// wait for the messages in progress. Senders go on filling the queue, and a
// suspended task does not drain.
func (t *Task) Suspend() { t.activity().suspended.Store(true) }

// Resume undoes [Task.Suspend].
func (t *Task) Resume() { t.activity().resume() }

// Cancel ends the context of the running workers, and does not wait for them.
// The queue is untouched, and the task can be activated again.
func (t *Task) Cancel() {
	if a := t.lazy.Load(); a != nil {
		a.cancel()
	}
}

// Wait waits until every worker has returned and run the Close hook and, if the
// task has been told to stop, until it has. It returns ctx's error, or else
// the first 16 errors and panics since the task was last activated, joined.
// The task's own workers and hooks must not call it.
func (t *Task) Wait(ctx context.Context) error {
	stopping := func() bool { return t.state.Load()&(closing|finished) == closing }
	if !stopping() && t.lazy.Load() == nil {
		return nil
	}
	a := t.activity()
	if err := a.await(ctx, func() bool { return a.alive == 0 && !stopping() }); err != nil {
		return err
	}
	return a.err()
}
