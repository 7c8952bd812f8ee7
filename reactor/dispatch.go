package reactor

import (
	"slices"
	"time"

	"github.com/goace/goace/internal/sys/poller"
)

// dispatcher is the Reactor as its loop sees it.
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
	if meanwhile := d.removed[removedBefore:]; len(meanwhile) > 0 {
		events = d.dropAmbiguousLocked(events, meanwhile)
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

// dropAmbiguousLocked drops the events of numbers that changed hands during the
// wait, since they may be the last owner's. The kernel repeats a true one: a
// level by itself, an edge once it is asked again.
func (d *dispatcher) dropAmbiguousLocked(events []poller.Event, removed []removal) []poller.Event {
	for _, old := range removed {
		heir := d.registrations[old.fd]
		if heir == nil {
			continue
		}
		events = slices.DeleteFunc(events, func(e poller.Event) bool { return e.FD == heir.FD() })
		if watched := poller.Mask(heir.watched.Load()); watched&poller.Edge != 0 {
			_ = d.poller.Set(heir.FD(), watched, watched) // fails only if the descriptor is closed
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
	return ran + r.closeRemoved()
}

func (r *Reactor) closeRemoved() int {
	if r.removals.Load() == 0 {
		return 0
	}
	r.mu.Lock()
	removed := r.removed
	r.removed = nil
	r.removals.Store(0)
	r.mu.Unlock()
	for _, g := range removed {
		r.callClose(g.handler, int(g.fd), g.cause)
	}
	return len(removed)
}

// showRemovals makes FD readable if the loop left close callbacks behind.
func (r *Reactor) showRemovals() {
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
	r.closeRemoved()
	for s := range signals {
		s.end(ErrClosed)
	}
	r.poller.Close()
}
