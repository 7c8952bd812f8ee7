package stream

import (
	"github.com/goace/goace/internal/stage"
	"github.com/goace/goace/module"
)

// Suspend suspends every module between the head and the tail, as
// [module.Module.Suspend] does, and those that are added before [Stream.Resume].
// Their Open hooks still run. A module that is taken out meanwhile finishes its
// messages after Resume. Get still returns what has reached the head.
func (s *Stream) Suspend() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.suspended = true
	for _, l := range s.layers {
		for m := range l.senders {
			m.Suspend()
		}
	}
}

// Resume resumes every module as [module.Module.Resume] does, including those
// that were suspended one by one.
func (s *Stream) Resume() {
	var modules []*module.Module
	s.mu.Lock()
	s.suspended = false
	for _, l := range s.layers {
		for m := range l.senders {
			markResumed(m)
			modules = append(modules, m)
		}
	}
	s.mu.Unlock()
	deliverHeld(modules...)
}

// markResumed is the part of resuming m that runs under the stream's lock, so that it
// cannot undo a later Suspend. deliverHeld is the rest.
func markResumed(m *module.Module) {
	stage.Of(m.Reader()).ResumeModule()
	stage.Of(m.Writer()).ResumeModule()
}

// deliverHeld has the modules handle the messages that they held while they were
// suspended. The calls are deferred so that all run even if a stage calls runtime.Goexit.
func deliverHeld(modules ...*module.Module) {
	for _, m := range modules {
		defer stage.Of(m.Reader()).DeliverHeld()
		defer stage.Of(m.Writer()).DeliverHeld()
	}
}
