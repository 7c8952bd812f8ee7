package stage

import (
	"context"
	"errors"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

// suspension is the state of a stage whose module is suspended. Workers just take no
// messages. A put function that would run on the sender's goroutine is not called:
// the message is held instead. Each held message counts as a put in progress, so a
// drain or a retirement waits for it, and later messages cannot overtake it.
type suspension struct {
	on         bool
	delivering bool // a goroutine is in deliverHeld, and new messages go behind the held ones
	held       []heldPut
	handled    uint64 // how many held messages have been handled or dropped

	// bytes is the size of all that has been held since nothing was. It does not fall
	// during delivery, so senders cannot keep that going for ever.
	bytes     int
	congested bool // the stream has been told that bytes has reached the high watermark
}

// A PutFunc is the function that a task runs on the sender's goroutine.
type PutFunc func(context.Context, *msgblock.Block) error

type heldPut struct {
	put   PutFunc
	block *msgblock.Block
}

func (p *suspension) idle() bool { return len(p.held) == 0 && !p.delivering }

// active reports whether the stage can have workers.
func (s *Stage) active() bool { return s.cfg.Svc != nil || s.cfg.Workers > 0 }

// SuspendModule stops the stage from starting on any message. It runs no hook.
func (s *Stage) SuspendModule() {
	a := s.needActive()
	a.workers.mu.Lock()
	defer a.workers.mu.Unlock()
	if s.is(aborted) {
		return
	}
	a.suspension.on = true
	if s.active() {
		a.workers.Suspend()
	}
	if !s.active() || !s.cfg.OnlyQueues {
		s.state.Or(holdsPuts)
	}
}

// ResumeModule undoes [Stage.SuspendModule]. It runs no hook, so the caller may hold
// a lock. It must then call [Stage.DeliverHeld] without one.
func (s *Stage) ResumeModule() {
	a := s.lazy.Load()
	if a == nil {
		return
	}
	a.workers.mu.Lock()
	defer a.workers.mu.Unlock()
	if a.suspension.on && s.active() {
		a.workers.suspended.Store(false)
	}
	a.suspension.on = false
}

// PutNotAdmitted takes a message that [Stage.Admit] has turned away, and consumes it.
// If the stage is not closing, put is called with it, now or after the suspension.
func (s *Stage) PutNotAdmitted(ctx context.Context, b *msgblock.Block, put PutFunc) error {
	if !s.BeginPut() {
		return s.putWhileClosing(ctx, b)
	}
	if c := compacted(b); c != b {
		b.Release()
		b = c
	}
	held, err := s.holdPut(ctx, heldPut{put, b})
	if held {
		return nil
	}
	defer s.EndPut()
	if err != nil {
		b.Release()
		return err
	}
	return put(ctx, b)
}

// holdPut holds h, and waits for room if ctx says so. It reports false without an
// error if the stage no longer holds puts.
func (s *Stage) holdPut(ctx context.Context, h heldPut) (held bool, err error) {
	a, mode := s.needActive(), whenFullIn(ctx)
	p, limit, filled := &a.suspension, a.queue.Stats().HighWater, false
	waitErr := a.workers.await(ctx, func() bool {
		switch {
		case s.is(aborted):
			err = ErrClosed
		case !s.is(holdsPuts):
		case p.bytes < limit || mode == overfillQueue:
			p.held, held = append(p.held, h), true
			p.bytes += max(h.block.TotalSize(), 1)
			filled = p.bytes >= limit && !p.congested
			p.congested = p.congested || filled
		case mode == refuseMessage:
			err = msgqueue.ErrFull
		default:
			return false
		}
		return true
	})
	if filled {
		s.reportCongestion(+1)
	}
	if waitErr != nil {
		return false, waitErr
	}
	return held, err
}

// DeliverHeld wakes the workers and handles the held messages in order, or drops them
// if the stage has been closed. It returns early if the stage is suspended, or if
// another call is at that work. It never waits for room.
func (s *Stage) DeliverHeld() {
	a := s.lazy.Load()
	if a == nil {
		return
	}
	a.workers.mu.Lock()
	mine := s.is(holdsPuts) && !a.suspension.delivering
	a.suspension.delivering = a.suspension.delivering || mine
	a.workers.mu.Unlock()
	a.workers.broadcast()
	if mine {
		s.deliverHeld(a)
	}
}

func (s *Stage) deliverHeld(a *activeState) {
	RestartAfterGoexit(func() {
		for h, ok := s.nextHeld(a); ok; h, ok = s.nextHeld(a) {
			s.deliver(a, h)
		}
	}, func() { s.deliverHeld(a) })
}

// nextHeld takes the oldest held message, or else ends the delivery.
func (s *Stage) nextHeld(a *activeState) (h heldPut, ok bool) {
	p := &a.suspension
	a.workers.mu.Lock()
	suspended := p.on && !s.is(aborted)
	if !suspended && len(p.held) > 0 {
		h, p.held[0] = p.held[0], heldPut{}
		p.held = p.held[1:]
		a.workers.mu.Unlock()
		return h, true
	}
	relieved := p.congested && len(p.held) == 0
	if p.delivering = false; len(p.held) == 0 {
		p.held, p.bytes, p.congested = nil, 0, false
	}
	if !suspended {
		s.state.And(^holdsPuts)
	}
	a.workers.mu.Unlock()
	a.workers.broadcast()
	if relieved {
		s.reportCongestion(-1)
	}
	return h, false
}

func (s *Stage) deliver(a *activeState, h heldPut) {
	defer s.EndPut()
	defer func() {
		a.workers.mu.Lock()
		defer a.workers.mu.Unlock()
		a.suspension.handled++
	}()
	if s.is(aborted | canceled) {
		h.block.Release()
		return
	}
	Protect(func() error { return h.put(ForceContext, h.block) }, func(err error, panicked bool) {
		if panicked || err != nil && (!s.is(closePending) || !errors.Is(err, ErrClosed)) {
			s.reportError(err)
		}
	})
}
