package stage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"

	"github.com/goace/goace/msgqueue"
)

// A worker is the state of one worker goroutine. It is also the context that the
// goroutine passes to the user's functions, so that Dequeue and AwaitTurn can tell
// from their ctx which worker is calling.
type worker struct {
	context.Context
	stage   *Stage
	holding atomic.Bool // Svc has dequeued a message that markDone has not counted
	ticket  uint64      // the number of the message that it is handling; guarded by turns.mu
}

type workerKey struct{}

func (w *worker) Value(key any) any {
	if key == (workerKey{}) {
		return w
	}
	return w.Context.Value(key)
}

func (w *worker) finishMessage(a *activeState) {
	if w.holding.Swap(false) {
		a.markDone()
	}
}

// stoppedBy reports whether err only says that the worker or its stream is stopping.
func (w *worker) stoppedBy(err error) bool {
	return CausedByStop(w, err) || w.stage.is(closePending) && errors.Is(err, ErrClosed)
}

// workerIn returns the worker of s that ctx stems from, or nil.
func (s *Stage) workerIn(ctx context.Context) *worker {
	if w, ok := ctx.Value(workerKey{}).(*worker); ok && w.stage == s {
		return w
	}
	return nil
}

// Activate starts n workers. Unless force is set, it fails if any are running.
func (s *Stage) Activate(n int, force bool) error {
	if n <= 0 {
		return fmt.Errorf("task: cannot activate %d workers", n)
	}
	if !s.active() {
		return errors.New("task: cannot activate a passive task: set Svc or Workers")
	}
	a := s.needActive()
	a.workers.mu.Lock()
	if s.is(closing) {
		a.workers.mu.Unlock()
		return ErrClosed
	}
	if a.workers.running > 0 && !force {
		a.workers.mu.Unlock()
		return ErrActive
	}
	ctx := a.workers.addLocked(n)
	a.workers.mu.Unlock()
	s.syncQueue(a)
	for range n {
		go s.work(a, &worker{Context: ctx, stage: s})
	}
	return nil
}

// work is a worker's goroutine.
func (s *Stage) work(a *activeState, w *worker) {
	if s.cfg.LockOSThread {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
	}
	if s.cfg.Svc != nil {
		Protect(func() error { return s.cfg.Svc(w) }, func(err error, panicked bool) { s.exit(a, w, err, panicked) })
		return
	}
	var err error
	RestartAfterGoexit(func() { err = s.dispatch(a, w) }, func() { s.work(a, w) })
	s.exit(a, w, err, false)
}

// exit is what a worker does after its body has ended with err.
func (s *Stage) exit(a *activeState, w *worker, err error, panicked bool) {
	defer s.finishIfStopped()
	defer a.workers.Exited()
	if panicked || err != nil && !s.endedByQueue(a, err) && !w.stoppedBy(err) {
		s.reportError(err)
	}
	w.finishMessage(a)
	why := WorkerExit
	if a.workers.Returned(panicked) {
		why = LastWorkerExit
		s.syncQueue(a)
	}
	s.runCloseHook(why)
}

// endedByQueue reports whether a worker's err only says that it has no more to take,
// because the stage is stopping or the user has drained or deactivated the queue.
func (s *Stage) endedByQueue(a *activeState, err error) bool {
	if errors.Is(err, ErrClosed) && (s.cfg.Svc == nil || s.is(closing)) {
		return true
	}
	return (errors.Is(err, ErrClosed) || errors.Is(err, msgqueue.ErrClosed)) && a.queue.State() >= msgqueue.Draining
}

// reportError passes on an error that has no caller to return to.
func (s *Stage) reportError(err error) {
	var stream Monitor
	if m := s.place.module.Monitor; m != nil {
		stream = *m
	}
	s.needActive().workers.Report(s.withModuleName(err), cmp.Or(s.cfg.Logger, stream.Logger), s.cfg.OnError, stream.Error)
}

func (s *Stage) withModuleName(err error) error {
	switch {
	case s.IsReader():
		return fmt.Errorf("reader of %q: %w", s.Name(), err)
	case s.IsWriter():
		return fmt.Errorf("writer of %q: %w", s.Name(), err)
	}
	return err
}

// Workers returns the number of workers that have been started and whose body
// has not returned.
func (s *Stage) Workers() int {
	if a := s.lazy.Load(); a != nil {
		return a.workers.Count()
	}
	return 0
}

// Suspend stops workers from taking messages until [Stage.Resume].
func (s *Stage) Suspend() { s.needActive().workers.Suspend() }

// Resume undoes [Stage.Suspend].
func (s *Stage) Resume() { s.needActive().workers.Resume() }

// Cancel ends the context of the running workers.
func (s *Stage) Cancel() {
	if a := s.lazy.Load(); a != nil {
		a.workers.Cancel()
	}
}

// Wait waits until every worker has exited and, if the stage is closing, until it
// has finished.
func (s *Stage) Wait(ctx context.Context) error {
	stopping := func() bool { return s.state.Load()&(closing|finished) == closing }
	if !stopping() && s.lazy.Load() == nil {
		return nil
	}
	a := s.needActive()
	if err := a.workers.await(ctx, func() bool { return a.workers.alive == 0 && !stopping() }); err != nil {
		return err
	}
	return a.workers.err()
}
