package stage

import (
	"context"
	"errors"
)

// Open runs the Open hook and starts Config.Workers workers.
func (s *Stage) Open() error {
	if err := s.claim(); err != nil {
		return err
	}
	return s.start()
}

// claim marks the stage as opened. Only one caller succeeds, and it must then call
// start or closeUnopened.
func (s *Stage) claim() error {
	switch state := s.state.Or(opened); {
	case state&opened != 0:
		return ErrInUse
	case state&closing != 0:
		return ErrClosed
	}
	return nil
}

// closeUnopened closes a claimed stage without running its closing hooks.
func (s *Stage) closeUnopened() {
	s.state.Or(openFailed | moduleClosedRun)
	s.Close()
}

// start opens a claimed stage.
func (s *Stage) start() error {
	var err error
	if s.cfg.Open != nil {
		Protect(func() error { return s.cfg.Open(ForceContext) }, func(result error, _ bool) { err = result })
	}
	if err == nil && s.cfg.Workers > 0 {
		err = s.Activate(s.cfg.Workers, true)
	}
	if err != nil {
		s.closeUnopened()
		return s.withModuleName(err)
	}
	return nil
}

// Close stops the stage and releases its queued messages. It does not wait.
func (s *Stage) Close() {
	first := s.beginClosing(aborted)
	s.state.Or(aborted)
	if a := s.lazy.Load(); a != nil {
		a.workers.Cancel()
		s.syncQueue(a)
		a.workers.Resume()
		s.DeliverHeld()
	}
	if first {
		s.EndPut()
	}
}

// Drain has the stage stop once its queued messages are handled. It does not wait.
func (s *Stage) Drain() {
	if s.beginClosing(0) {
		s.EndPut()
	}
}

// Shutdown is [Stage.Drain] followed by [Stage.Wait]. If ctx ends first it closes
// the task.
func (s *Stage) Shutdown(ctx context.Context) error {
	s.Drain()
	err := s.Wait(ctx)
	if !s.is(finished) {
		s.Close()
	}
	return err
}

// beginClosing reports whether this is the first request to stop. If so, it sets
// the bits in how, runs the ModuleClosed hook and counts as a put in progress, so
// that the stop goes no further until the caller calls EndPut.
func (s *Stage) beginClosing(how int64) bool {
	if !s.beginPutAndSet(closing, closing|how) {
		return false
	}
	s.runModuleClosed()
	return true
}

// NotifyModuleClosed runs the ModuleClosed hook now, ahead of the stop that would
// run it. It counts as a put in progress, so that the final Close hook cannot run
// until this one has returned.
func (s *Stage) NotifyModuleClosed() {
	if s.cfg.ModuleClosed != nil && s.BeginPut() {
		defer s.EndPut()
		s.runModuleClosed()
	}
}

func (s *Stage) runModuleClosed() {
	if s.cfg.ModuleClosed != nil && s.state.Or(moduleClosedRun)&moduleClosedRun == 0 {
		s.runHook(func() error {
			s.cfg.ModuleClosed()
			return nil
		})
	}
}

// lastPutReturned runs when no put is in progress on a closing stage. Only now may
// the queue refuse messages, because an accepted put may have been waiting for
// room in it.
func (s *Stage) lastPutReturned() {
	s.state.Or(putsDone)
	if a := s.lazy.Load(); a != nil {
		s.syncQueue(a)
	}
	s.finishIfStopped()
}

// finishIfStopped runs the final Close hook, once, if the stage is closing and no
// put or worker is left. The last put calls it, and so does each worker as it
// exits.
func (s *Stage) finishIfStopped() {
	if !s.is(putsDone) {
		return
	}
	if a := s.lazy.Load(); a != nil {
		a.workers.mu.Lock()
		alive := a.workers.alive
		a.workers.mu.Unlock()
		if alive > 0 {
			return
		}
	}
	state := s.state.Or(finishing)
	if state&finishing != 0 {
		return
	}
	defer func() {
		s.state.Or(finished)
		if a := s.lazy.Load(); a != nil {
			a.workers.broadcast()
		}
	}()
	switch {
	case state&openFailed != 0:
	case state&aborted != 0:
		s.runCloseHook(Aborted)
	case state&retiring != 0:
		s.runCloseHook(Retired)
	default:
		s.runCloseHook(Drained)
	}
	if state&retiring != 0 {
		s.forwardHeld(s.needActive())
	}
}

func (s *Stage) runCloseHook(why Reason) {
	if s.closeHook != nil {
		s.runHook(func() error { return s.closeHook(ForceContext, why) })
	}
}

// runHook runs hook and reports its error or panic.
func (s *Stage) runHook(hook func() error) {
	Protect(hook, func(err error, panicked bool) {
		// A retiring stage cannot forward its messages while its stream is being
		// closed. That is expected, and is not reported.
		expected := !panicked && s.is(retiring) && s.is(closePending) && errors.Is(err, ErrClosed)
		if err != nil && !expected {
			s.reportError(err)
		}
	})
}
