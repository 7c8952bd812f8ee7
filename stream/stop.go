package stream

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/goace/goace/internal/stage"
	"github.com/goace/goace/module"
	"github.com/goace/goace/task"
)

// Close unlinks the stream and closes its modules from the top down, each one's
// reader before its writer. Queued messages are released and workers cancelled.
// It does not wait: a task that is busy runs its Close hook when it is done, and
// [Stream.Wait] waits for that. It may be repeated.
func (s *Stream) Close() {
	s.mu.Lock()
	alreadyClosed := s.aborted
	s.aborted = true
	s.phase.Store(closed)
	modules := s.allModulesLocked()
	s.mu.Unlock()
	if alreadyClosed {
		s.head.Reader().Discard() // a connection that closes its stream may have left these for Get
		return
	}
	defer s.markStopped()
	_ = s.Unlink() // most streams are not linked
	for _, m := range modules {
		stage.Of(m.Reader()).MarkClosePending()
		stage.Of(m.Writer()).MarkClosePending()
	}
	for _, m := range modules {
		stage.Of(m.Reader()).CancelForClose()
		stage.Of(m.Writer()).CancelForClose()
	}
	s.head.Writer().Close()
	s.tail.Reader().Close()
	for _, m := range modules {
		closeModule(m)
	}
	s.tail.Writer().Close()
	s.head.Reader().Close()
}

func closeModule(m *module.Module) {
	m.Reader().Close()
	m.Writer().Close()
}

// markStopped records that every task has been told to stop, and wakes Wait and
// Control. Before that, waiting for a passive task would return at once.
func (s *Stream) markStopped() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.isStopped && s.stopped != nil {
		close(s.stopped)
	}
	s.isStopped = true
}

// stoppedLocked returns a channel that markStopped closes.
func (s *Stream) stoppedLocked() <-chan struct{} {
	if s.stopped == nil {
		s.stopped = make(chan struct{})
		if s.isStopped {
			close(s.stopped)
		}
	}
	return s.stopped
}

// allModulesLocked returns the modules from the top down. It includes the retiring
// ones, but not the head and the tail.
func (s *Stream) allModulesLocked() []*module.Module {
	modules := make([]*module.Module, 0, len(s.layers))
	for _, l := range s.layers {
		for m := range l.modules {
			modules = append(modules, m)
		}
	}
	return modules
}

// Shutdown refuses new messages at both ends, runs the ModuleClosed hooks, and
// waits until the messages inside, and all that they lead to, have reached an end.
// It then closes the writers from the top down and the readers from the bottom up,
// so that what a Close hook sends on is still handled, and returns as
// [Stream.Wait] does. It may be repeated.
//
// The head's queue keeps its messages for Get, until Close. While that queue is
// full, Shutdown waits for someone to read it, and while a suspended module has
// messages it waits for Resume. If ctx ends first, Shutdown closes the stream;
// if Close cuts it short, the error is [task.ErrClosed]. Messages that no worker
// was left to take give [ErrUndelivered].
func (s *Stream) Shutdown(ctx context.Context) error {
	if err := s.beginDraining(ctx); err != nil {
		s.Close()
		return err
	}
	s.mu.Lock()
	over, modules := s.phase.Load() == closed, s.allModulesLocked()
	var retiring []*module.Module
	for _, l := range s.layers {
		for _, r := range l.retiring {
			retiring = append(retiring, r.Module)
		}
	}
	s.mu.Unlock()
	if over {
		return s.Wait(ctx)
	}
	if err := s.drain(ctx, modules, retiring); err != nil {
		s.Close()
		return err
	}

	s.mu.Lock()
	aborted := s.aborted
	s.phase.Store(closed)
	s.mu.Unlock()
	_ = s.Unlink() // most streams are not linked
	var errs []error
	if aborted {
		errs = append(errs, task.ErrClosed)
	}
	for _, m := range modules {
		if n := discardOwn(m.Reader()) + discardOwn(m.Writer()); n > 0 {
			errs = append(errs, fmt.Errorf("%w: %d at %q", ErrUndelivered, n, m.Name()))
		}
		closeModule(m)
	}
	s.markStopped()
	return errors.Join(append(errs, s.Wait(ctx))...)
}

// discardOwn is [task.Task.Discard], unless t's queue belongs to the user.
func discardOwn(t *task.Task) int {
	if stage.Of(t).BorrowsQueue() {
		return 0
	}
	return t.Discard()
}

// beginDraining refuses new messages and modules, and waits for the modules that are
// opening, so that the stack no longer changes. The only error is ctx's.
func (s *Stream) beginDraining(ctx context.Context) error {
	s.mu.Lock()
	s.phase.CompareAndSwap(running, draining)
	over, holders := s.phase.Load() == closed, s.holdersLocked()
	s.mu.Unlock()
	if over {
		return nil
	}
	s.head.Writer().Drain()
	s.tail.Reader().Drain()
	for _, h := range holders {
		if err := contextError(ctx, h.Wait(ctx)); err != nil {
			return err
		}
	}
	return nil
}

// drain stops every task in turn. The only error is ctx's: Wait collects the others.
func (s *Stream) drain(ctx context.Context, modules, retiring []*module.Module) error {
	// The ModuleClosed hooks run first, because they are what stops a worker that makes
	// messages of its own. Until then the stream would never be idle.
	for _, m := range modules {
		stage.Of(m.Reader()).NotifyModuleClosed()
		stage.Of(m.Writer()).NotifyModuleClosed()
	}
	for _, m := range retiring {
		if err := contextError(ctx, m.Wait(ctx)); err != nil {
			return err
		}
	}
	order := []*task.Task{s.head.Writer(), s.tail.Reader()}
	for _, m := range modules {
		order = append(order, m.Writer())
	}
	for _, m := range slices.Backward(modules) {
		order = append(order, m.Reader())
	}
	order = append(order, s.tail.Writer(), s.head.Reader())

	for i, t := range order {
		if err := waitAllIdle(ctx, order[i:]); err != nil {
			return err
		}
		t.Drain()
		if err := contextError(ctx, t.Wait(ctx)); err != nil {
			return err
		}
	}
	return nil
}

// contextError returns ctx's error if that is what err is, and otherwise nil.
func contextError(ctx context.Context, err error) error {
	if err != nil && errors.Is(err, ctx.Err()) {
		return ctx.Err()
	}
	return nil
}

// waitAllIdle waits until all the tasks are idle at the same time. It checks them
// one by one, and meanwhile a message may move to a task that it has already
// checked. So it repeats until no message was handled during a whole pass.
func waitAllIdle(ctx context.Context, tasks []*task.Task) error {
	handled := func() (total uint64) {
		for _, t := range tasks {
			total += stage.Of(t).Handled()
		}
		return total
	}
	for {
		before := handled()
		for _, t := range tasks {
			if err := stage.Of(t).WaitIdle(ctx); err != nil {
				return err
			}
		}
		if handled() == before {
			return nil
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
}

// Wait waits until the stream has been closed or shut down, and every put, worker
// and hook has returned. It returns ctx's error, or else the errors of the
// workers and closing hooks of the modules that the stream had then, joined.
func (s *Stream) Wait(ctx context.Context) error {
	s.mu.Lock()
	stopped, isStopped := s.stoppedLocked(), s.isStopped
	s.mu.Unlock()
	if !isStopped {
		select {
		case <-stopped:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	s.mu.Lock()
	modules := append(s.allModulesLocked(), s.head, s.tail)
	s.mu.Unlock()
	var errs []error
	for _, m := range modules {
		err := m.Wait(ctx)
		if err := contextError(ctx, err); err != nil {
			return err
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}
