package stage

import (
	"context"

	"github.com/goace/goace/internal/hook"
	"github.com/goace/goace/msgqueue"
)

func congests(q msgqueue.Stats) bool { return q.Full && q.State < msgqueue.Draining }

// watchCongestion tells the stream if the queue has become full, and arranges to
// tell it again when the queue has fallen to its low watermark. An exposed queue can
// fill without a call of the stage, so it is asked to call back when it does.
func (s *Stage) watchCongestion(a *activeState) {
	m := s.place.module.Monitor
	if m == nil || a.congested.Load() || s.BorrowsQueue() && s.is(aborted|putsDone) {
		return
	}
	if !congests(a.queue.Stats()) {
		if a.access.exposed.Load() && !a.watchingFull.Swap(true) {
			whenFull := func(f func()) func() bool { return hook.Of(a.queue).When(a.queue, congests, f) }
			s.callBack(a, whenFull, func() {
				a.watchingFull.Store(false)
				s.watchCongestion(a)
			})
		}
		return
	}
	if a.congested.Swap(true) {
		return
	}
	m.Congestion(+1)
	s.callBack(a, a.queue.AfterRoom, func() {
		// A sender may have filled the queue again while the flag was still set. It
		// reported nothing then, so check again after clearing the flag.
		a.congested.Store(false)
		s.watchCongestion(a)
		m.Congestion(-1)
	})
}

// callBack gives f to register, which is a method of the queue such as AfterRoom. A
// borrowed queue outlives the stage, so when the stage stops, f is taken back from
// such a queue and called.
func (s *Stage) callBack(a *activeState, register func(func()) (stop func() bool), f func()) {
	if !s.BorrowsQueue() {
		register(f)
		return
	}
	pending, called := context.WithCancel(a.access.borrowing)
	stop := register(func() {
		called()
		f()
	})
	context.AfterFunc(pending, func() {
		if stop() {
			f()
		}
	})
}

func (s *Stage) reportCongestion(delta int) {
	if m := s.place.module.Monitor; m != nil {
		m.Congestion(delta)
	}
}
