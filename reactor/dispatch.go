package reactor

import (
	"slices"
	"time"

	"github.com/goace/goace/internal/sys/poller"
)

// dispatcher implements [loop.Backend]. It is a type of its own so that these
// methods are not part of Reactor's API.
type dispatcher Reactor

type readyEvent struct {
	reg   *Registration
	kinds Mask
}

// Poll resolves descriptors to registrations before any callback runs, so an
// event never reaches a later owner of the same number. Its count includes the
// close callbacks that are due.
func (d *dispatcher) Poll(timeout time.Duration) (int, error) {
	removedBefore := d.removals.Load()
	if removedBefore > 0 {
		timeout = 0
	}
	events, err := d.poller.Wait(timeout)
	if len(events) == 0 {
		return int(removedBefore), err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if removedDuringWait := d.removed[removedBefore:]; len(removedDuringWait) > 0 {
		events = d.dropAmbiguousLocked(events, removedDuringWait)
	}
	for _, e := range events {
		if e.FD >= len(d.registrations) || d.registrations[e.FD] == nil {
			continue
		}
		reg, kinds := d.registrations[e.FD], Mask(e.Ready)
		if e.Ready&poller.Broken != 0 {
			if kinds |= Input | Output; reg.interest&allKinds == Exception {
				kinds |= Exception
			}
		}
		d.ready = append(d.ready, readyEvent{reg, kinds})
	}
	return len(events) + int(removedBefore), nil
}

// dropAmbiguousLocked drops the events of file descriptors that were removed and
// registered again during the wait, since they may belong to the old registration.
// No real event is lost: the kernel reports a level-triggered one again by itself,
// and an edge-triggered one after the call of Set below.
func (d *dispatcher) dropAmbiguousLocked(events []poller.Event, removed []removal) []poller.Event {
	for _, old := range removed {
		current := d.registrations[old.fd]
		if current == nil {
			continue
		}
		events = slices.DeleteFunc(events, func(e poller.Event) bool { return e.FD == current.FD() })
		if watched := poller.Mask(current.watched.Load()); watched&poller.Edge != 0 {
			_ = d.poller.Set(current.FD(), watched, watched) // fails only if the descriptor is closed
		}
	}
	return events
}

func (d *dispatcher) Dispatch() (ran int) {
	r := (*Reactor)(d)
	for _, kind := range [...]Mask{Output, Exception, Input} {
		for _, e := range r.ready {
			if e.kinds&kind == 0 || Mask(e.reg.watched.Load())&kind == 0 {
				continue
			}
			ran++
			if err := r.call(e.reg.handler, kind, int(e.reg.fd)); err != nil {
				r.mu.Lock()
				e.reg.removeLocked(err)
				r.mu.Unlock()
			}
		}
	}
	clear(r.ready)
	r.ready = r.ready[:0]
	return ran + r.runCloseCallbacks()
}

func (r *Reactor) runCloseCallbacks() int {
	if r.removals.Load() == 0 {
		return 0
	}
	r.mu.Lock()
	removed := r.removed
	r.removed = nil
	r.removals.Store(0)
	r.mu.Unlock()
	r.callEachClose(removed)
	return len(removed)
}

// callEachClose reaches every handler even if one calls runtime.Goexit.
func (r *Reactor) callEachClose(removed []removal) {
	defer func() {
		if len(removed) > 0 {
			r.callEachClose(removed)
		}
	}()
	for len(removed) > 0 {
		g := removed[0]
		removed = removed[1:]
		r.callClose(g.handler, int(g.fd), g.cause)
	}
}

// wakeIfRemovalsPending makes [Reactor.FD] readable if Run or RunOnce returns with
// close callbacks still due, so that an outer loop runs this one again.
func (r *Reactor) wakeIfRemovalsPending() {
	if r.removals.Load() > 0 {
		r.loop.WakeIfAsleep()
	}
}

func (d *dispatcher) Interrupt() { d.poller.Interrupt() }

func (d *dispatcher) Teardown() {
	r := (*Reactor)(d)
	r.mu.Lock()
	r.closed = true
	for _, reg := range r.registrations {
		if reg != nil {
			reg.removeLocked(ErrClosed)
		}
	}
	signals := r.signals
	r.signals = nil
	r.mu.Unlock()
	// These are deferred so that they happen even if a callback calls runtime.Goexit.
	defer r.poller.Close()
	for s := range signals {
		defer s.end(ErrClosed)
	}
	r.runCloseCallbacks()
}
