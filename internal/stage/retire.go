package stage

import (
	"context"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

// retirement is the state of a stage whose module is being taken out of a stream.
// New messages are held in the backlog until the stage has stopped, so that they do
// not overtake the ones that it is still handling.
type retirement struct {
	forward func(context.Context, *msgblock.Block) error
	done    func()
	exempt  func(*msgblock.Block) bool // if not nil, picks messages that are not held
	backlog []*msgblock.Block

	// bytes is the size of all that has ever been in the backlog. It never falls, so
	// senders cannot keep forwardHeld busy for ever by refilling the backlog.
	bytes     int
	congested bool // the stream has been told that the backlog is full
	over      bool // the backlog has been forwarded, so new messages are forwarded at once
}

// Retire takes s out of a chain through which messages are flowing, and loses and
// reorders none. s handles the messages that it has accepted and runs its hooks.
// Meanwhile new ones are held, up to its high watermark. Those and all later ones
// are then given to forward, and done is called. Retire does not wait. It reports
// false, and never calls done, if s had already been told to stop.
func (s *Stage) Retire(forward func(context.Context, *msgblock.Block) error, done func()) bool {
	a := s.needActive()
	a.workers.mu.Lock()
	a.retirement.forward, a.retirement.done = forward, done
	a.workers.mu.Unlock()
	if !s.beginClosing(retiring) {
		return false
	}
	s.EndPut()
	return true
}

// Hold retires a new stage, but keeps it holding its messages until release is called.
// Those for which exempt reports true are forwarded at once.
func (s *Stage) Hold(forward func(context.Context, *msgblock.Block) error, exempt func(*msgblock.Block) bool, done func()) (release func()) {
	s.needActive().retirement.exempt = exempt
	s.BeginPut() // a stop goes no further while a put is in progress
	s.Retire(forward, done)
	return s.EndPut
}

// Retiring reports whether [Stage.Retire] has stopped the stage.
func (s *Stage) Retiring() bool { return s.is(retiring) }

// Bypass forwards b at once, ahead of the held messages.
func (s *Stage) Bypass(b *msgblock.Block) error { return s.forward(ForceContext, b) }

// forward passes b to the function that Retire was given. It releases b and fails
// if the stage is not retiring, or if it or its stream has been closed since.
func (s *Stage) forward(ctx context.Context, b *msgblock.Block) error {
	if s.state.Load()&(retiring|canceled|aborted) != retiring {
		b.Release()
		return ErrClosed
	}
	return s.needActive().retirement.forward(ctx, b)
}

// putWhileClosing takes a message that [Stage.BeginPut] has turned away. A
// retiring stage holds or forwards it, and any other fails with [ErrClosed]. It
// consumes b.
func (s *Stage) putWhileClosing(ctx context.Context, b *msgblock.Block) error {
	if s.state.Load()&(retiring|aborted|finished) != retiring {
		return s.forward(ctx, b)
	}
	a, mode := s.needActive(), whenFullIn(ctx)
	r, limit := &a.retirement, a.queue.Stats().HighWater
	if r.exempt != nil && r.exempt(b) {
		return s.forward(ctx, b)
	}
	a.workers.mu.Lock()
	over := r.over
	if !over && (r.bytes < limit || mode == overfillQueue) {
		r.backlog = append(r.backlog, b)
		r.bytes += max(b.TotalCapacity(), 1)
		filled := r.bytes >= limit && !r.congested
		r.congested = r.congested || filled
		a.workers.mu.Unlock()
		if filled {
			s.reportCongestion(+1)
		}
		return nil
	}
	a.workers.mu.Unlock()

	var err error
	if !over && mode == refuseMessage {
		err = msgqueue.ErrFull
	} else if !over {
		err = a.workers.await(ctx, func() bool { return r.over || s.is(aborted) })
	}
	if err != nil {
		b.Release()
		return err
	}
	return s.forward(ctx, b)
}

// forwardHeld forwards what the workers left in the queue, unless that is borrowed,
// and then the backlog.
func (s *Stage) forwardHeld(a *activeState) {
	forward := func(b *msgblock.Block) { s.runHook(func() error { return s.Bypass(b) }) }
	if !s.BorrowsQueue() {
		if a.queue.State() == msgqueue.Deactivated {
			// The user may have deactivated it with messages left, which must not be lost.
			a.queue.Activate()
			s.syncQueue(a)
		}
		for b, err := a.queue.TryDequeue(); err == nil; b, err = a.queue.TryDequeue() {
			forward(b)
		}
	}
	r := &a.retirement
	for over := false; !over; {
		a.workers.mu.Lock()
		backlog := r.backlog
		over = len(backlog) == 0
		r.backlog, r.over = nil, over
		a.workers.mu.Unlock()
		for _, b := range backlog {
			forward(b)
		}
	}
	if r.congested {
		s.reportCongestion(-1)
	}
	r.done()
}
