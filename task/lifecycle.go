package task

import (
	"context"
	"errors"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

// Open tells the task its place, runs the Open hook and starts Config.Workers
// workers. Call it at most once, before the task is otherwise used; a stream
// does so for its own tasks. If the hook fails or panics, the task is closed
// without its closing hooks.
func (t *Task) Open(place Place) error {
	switch state := t.state.Or(opened); {
	case state&opened != 0:
		return ErrInUse
	case state&closing != 0:
		return ErrClosed
	}
	t.place = place
	var err error
	if t.cfg.Open != nil {
		protect(func() error { return t.cfg.Open(overfill, t) }, func(result error, _ bool) { err = result })
	}
	if err == nil && t.cfg.Workers > 0 {
		err = t.ForceActivate(t.cfg.Workers)
	}
	if err != nil {
		t.state.Or(openFailed)
		t.Close()
		return t.describe(err)
	}
	return nil
}

// Close stops the task without waiting: it cancels the workers, releases the
// queued messages and fails waiting and later calls with [ErrClosed]. It cuts a
// Shutdown or Retire short, may be repeated, and may be called from the task's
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
	if t.cfg.ModuleClosed != nil && !t.is(openFailed) {
		t.runHook(func() error {
			t.cfg.ModuleClosed(t)
			return nil
		})
	}
	return true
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
	protect(hook, func(err error, _ bool) {
		if err != nil {
			t.fail(err)
		}
	})
}

// retirement holds the messages that reach a retiring task, so that they do not
// overtake the ones that it is still handling.
type retirement struct {
	successor *Task
	done      func()
	backlog   []*msgblock.Block
	bytes     int // all that the backlog has ever held, so that handing over ends
	congested bool
	over      bool
}

// Retire takes the task out of a chain through which messages are flowing, and
// loses and reorders none. It does not wait. The task handles the messages that
// it has accepted and runs its hooks. Meanwhile new ones are held, up to its
// high watermark. From then on they all go to successor, or to the next task
// if that is nil. done, if not nil, is then called, and the task before this
// one can be chained past it.
//
// Retire fails with [ErrClosed] if the task has already been told to stop.
func (t *Task) Retire(successor *Task, done func()) error {
	a := t.activity()
	a.mu.Lock()
	taken := a.retirement.done != nil || t.is(closing)
	if !taken {
		if done == nil {
			done = func() {}
		}
		a.retirement.successor, a.retirement.done = successor, done
	}
	a.mu.Unlock()
	if taken || !t.beginClosing(retiring) {
		return ErrClosed
	}
	t.leave()
	return nil
}

// Retiring reports whether [Task.Retire] has been called. A Put that makes many
// messages of one can check it to stop early, and leave the rest to [Task.Bypass].
func (t *Task) Retiring() bool { return t.is(retiring) }

// Bypass lets the Close hook of a retired task give up input that the task had
// accepted but not handled. b goes to the task's successor, ahead of the held
// messages. Bypass never waits, consumes b, and fails with [ErrClosed] on a task
// that is not retiring.
func (t *Task) Bypass(b *msgblock.Block) error { return t.toSuccessor(overfill, b) }

func (t *Task) toSuccessor(ctx context.Context, b *msgblock.Block) error {
	if t.state.Load()&(retiring|aborted) != retiring {
		b.Release()
		return ErrClosed
	}
	to := t.activity().retirement.successor
	if to == nil {
		to = t.Next()
	}
	if to == nil {
		b.Release()
		return ErrNoNext
	}
	return to.Put(ctx, b)
}

// divert deals with a message for a task that is closing.
func (t *Task) divert(ctx context.Context, b *msgblock.Block) error {
	if t.state.Load()&(retiring|aborted|finished) != retiring {
		return t.toSuccessor(ctx, b)
	}
	a, mode := t.activity(), whenFullIn(ctx)
	r, limit := &a.retirement, a.queue.Stats().HighWater
	a.mu.Lock()
	over := r.over
	if !over && (r.bytes < limit || mode == overfillQueue) {
		r.backlog = append(r.backlog, b)
		r.bytes += max(b.TotalCapacity(), 1)
		filled := r.bytes >= limit && !r.congested
		r.congested = r.congested || filled
		a.mu.Unlock()
		if filled {
			t.reportCongestion(+1)
		}
		return nil
	}
	a.mu.Unlock()

	var err error
	if !over && mode == refuseMessage {
		err = msgqueue.ErrFull
	} else if !over {
		err = a.await(ctx, func() bool { return r.over || t.is(aborted) })
	}
	if err != nil {
		b.Release()
		return err
	}
	return t.toSuccessor(ctx, b)
}

func (t *Task) reportCongestion(delta int) {
	if m := t.place.Monitor; m != nil && m.Congestion != nil {
		m.Congestion(delta)
	}
}

// handOver sends on what the workers left in the queue, and then the backlog.
func (t *Task) handOver(a *activity) {
	forward := func(b *msgblock.Block) {
		t.runHook(func() error {
			if err := t.Bypass(b); !errors.Is(err, ErrClosed) || !t.is(aborted) {
				return err
			}
			return nil
		})
	}
	for b, err := a.queue.TryDequeue(); err == nil; b, err = a.queue.TryDequeue() {
		a.settle(1)
		forward(b)
	}
	r := &a.retirement
	for over := false; !over; {
		a.mu.Lock()
		backlog := r.backlog
		over = len(backlog) == 0
		r.backlog, r.over = nil, over
		a.mu.Unlock()
		for _, b := range backlog {
			forward(b)
		}
	}
	if r.congested {
		t.reportCongestion(-1)
	}
	r.done()
}
