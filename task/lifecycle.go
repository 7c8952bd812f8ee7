package task

import (
	"context"
	"errors"
)

// Open runs the Open hook and starts Config.Workers workers. Call it at most once,
// before the task is otherwise used; a stream does so for its own tasks. If the
// hook fails or panics, the task is closed without its closing hooks.
func (t *Task) Open() error {
	if err := t.claim(); err != nil {
		return err
	}
	return t.start()
}

// claim gives its caller the sole right to start the task.
func (t *Task) claim() error {
	switch state := t.state.Or(opened); {
	case state&opened != 0:
		return ErrInUse
	case state&closing != 0:
		return ErrClosed
	}
	return nil
}

// abandon closes a claimed task that will not be opened.
func (t *Task) abandon() {
	t.state.Or(openFailed | warned)
	t.Close()
}

func (t *Task) start() error {
	var err error
	if t.cfg.Open != nil {
		protect(func() error { return t.cfg.Open(overfill, t) }, func(result error, _ bool) { err = result })
	}
	if err == nil && t.cfg.Workers > 0 {
		err = t.ForceActivate(t.cfg.Workers)
	}
	if err != nil {
		t.abandon()
		return t.describe(err)
	}
	return nil
}

// Close stops the task without waiting: it cancels the workers, releases the
// queued messages and fails waiting and later calls with [ErrClosed]. It cuts a
// Shutdown short, may be repeated, and may be called from the task's
// own hooks. [Task.Wait] waits for the end and returns the errors.
func (t *Task) Close() {
	first := t.beginClosing(aborted)
	t.state.Or(aborted)
	if a := t.lazy.Load(); a != nil {
		a.cancel()
		t.syncQueue(a)
		a.resume()
	}
	if first {
		t.leave()
	}
}

// Drain refuses further messages and has the task stop once its workers have
// handled the queued ones. It does not wait, and may be repeated. When there is
// no worker, the queued messages stay for [Task.Dequeue] or Close.
func (t *Task) Drain() {
	if t.beginClosing(0) {
		t.leave()
	}
}

// Shutdown is [Task.Drain] followed by [Task.Wait]. If ctx ends first it closes
// the task.
func (t *Task) Shutdown(ctx context.Context) error {
	t.Drain()
	err := t.Wait(ctx)
	if !t.is(finished) {
		t.Close()
	}
	return err
}

// beginClosing reports whether this is the first request to stop. If so, it
// counts as a Put in progress until the caller calls leave.
func (t *Task) beginClosing(how int32) bool {
	if !t.enter(closing | how) {
		return false
	}
	t.runModuleClosed()
	return true
}

// warn counts as a Put, so that the final Close hook cannot overtake it.
func (t *Task) warn() {
	if t.cfg.ModuleClosed != nil && t.enter(0) {
		defer t.leave()
		t.runModuleClosed()
	}
}

func (t *Task) runModuleClosed() {
	if t.cfg.ModuleClosed != nil && t.state.Or(warned)&warned == 0 {
		t.runHook(func() error {
			t.cfg.ModuleClosed(t)
			return nil
		})
	}
}

// quiesce runs when a closing task's last Put returns. Only now may the queue
// refuse producers, because that Put may have been waiting for room.
func (t *Task) quiesce() {
	t.state.Or(quiet)
	if a := t.lazy.Load(); a != nil {
		t.syncQueue(a)
	}
	t.finishIfStopped()
}

// finishIfStopped is called by the last Put and by each worker as it ends.
func (t *Task) finishIfStopped() {
	if !t.is(quiet) {
		return
	}
	if a := t.lazy.Load(); a != nil {
		a.mu.Lock()
		alive := a.alive
		a.mu.Unlock()
		if alive > 0 {
			return
		}
	}
	state := t.state.Or(finishing)
	if state&finishing != 0 {
		return
	}
	defer func() {
		t.state.Or(finished)
		if a := t.lazy.Load(); a != nil {
			a.broadcast()
		}
	}()
	switch {
	case state&openFailed != 0:
	case state&aborted != 0:
		t.runCloseHook(Aborted)
	case state&retiring != 0:
		t.runCloseHook(Retired)
	default:
		t.runCloseHook(Drained)
	}
	if state&retiring != 0 {
		t.handOver(t.activity())
	}
}

func (t *Task) runCloseHook(why Reason) {
	if t.close != nil {
		t.runHook(func() error { return t.close(overfill, t, why) })
	}
}

func (t *Task) runHook(hook func() error) {
	protect(hook, func(err error, panicked bool) {
		// A closing stream cuts a retirement short, which is no fault.
		if err != nil && (panicked || !t.is(retiring) || !t.is(doomed) || !errors.Is(err, ErrClosed)) {
			t.fail(err)
		}
	})
}
