package task

import (
	"context"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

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

func (t *Task) retire(successor *Task, done func()) bool {
	a := t.activity()
	a.mu.Lock()
	a.retirement.successor, a.retirement.done = successor, done
	a.mu.Unlock()
	if !t.beginClosing(retiring) {
		return false
	}
	t.leave()
	return true
}

// Retiring reports whether the task's module has been removed or replaced. A Put
// that makes many messages of one can check it to stop early, and leave the rest
// to [Task.Bypass].
func (t *Task) Retiring() bool { return t.is(retiring) }

// Bypass lets the Close hook of a retired task give up input that the task had
// accepted but not handled. b goes to the task's replacement, or else to the next
// task, ahead of all later messages. Bypass never waits, consumes b, and fails
// with [ErrClosed] on a task that is not retiring.
func (t *Task) Bypass(b *msgblock.Block) error { return t.toSuccessor(overfill, b) }

func (t *Task) toSuccessor(ctx context.Context, b *msgblock.Block) error {
	if t.state.Load()&(retiring|halted|aborted) != retiring {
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
	if m := t.place.monitor; m != nil {
		m.Congestion(delta)
	}
}

// handOver sends on what the workers left in the queue, and then the backlog.
func (t *Task) handOver(a *activity) {
	forward := func(b *msgblock.Block) { t.runHook(func() error { return t.Bypass(b) }) }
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
