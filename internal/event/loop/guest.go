package loop

import (
	"slices"
	"time"
)

// A Guest is code of the library's that works on a loop which a user owns and runs. Its
// methods are called on the loop.
type Guest interface {
	// BeginRound is called first in each round, after the wait for events.
	BeginRound()
	// EndRound is called last in each round, and reports whether the guest had work in it.
	EndRound() (worked bool)
	// Interrupted is called when a callback has called runtime.Goexit.
	Interrupted()
	// BeforeClose is called first when the loop closes, and AfterClose last.
	BeforeClose()
	AfterClose()
}

// A Ref is embedded in the public loops. It lets other packages of the library reach
// the Loop behind one, with no exported method.
type Ref struct{ loop *Loop }

// Ref returns a reference to l.
func (l *Loop) Ref() Ref { return Ref{l} }

func (r Ref) referredLoop() *Loop { return r.loop }

// An Owner is a type that embeds a Ref.
type Owner interface{ referredLoop() *Loop }

// Of returns the loop behind a public one.
func Of(o Owner) *Loop { return o.referredLoop() }

// Backend returns what New was given.
func (l *Loop) Backend() Backend { return l.backend }

// AddGuest has g called from now on. The error is ErrClosed.
func (l *Loop) AddGuest(g Guest) error {
	defer l.WakeIfAsleep()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed.Load() {
		return ErrClosed
	}
	l.guests.Store(new(append(slices.Clone(l.currentGuests()), g)))
	return nil
}

// RemoveGuest ends the calls of g, apart from AfterClose if the loop has begun to close.
func (l *Loop) RemoveGuest(g Guest) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.guests.Store(new(slices.DeleteFunc(slices.Clone(l.currentGuests()), func(other Guest) bool { return other == g })))
}

func (l *Loop) currentGuests() []Guest {
	if guests := l.guests.Load(); guests != nil {
		return *guests
	}
	return nil
}

func (l *Loop) endGuestsRound() (worked int) {
	for _, g := range l.currentGuests() {
		if g.EndRound() {
			worked++
		}
	}
	return worked
}

// runsOnCaller reports whether rounds run on the goroutine that called Run although the
// backend needs a thread of its own. Guests are promised that, at the price of a switch
// of threads for each poll. Once true, it stays so.
func (l *Loop) runsOnCaller() bool { return l.needsThread && l.guests.Load() != nil }

// A pollCall holds the argument and results of a Poll on the backend's thread.
type pollCall struct {
	timeout time.Duration
	events  int
	err     error
	run     func() // bound once to save an allocation
}

func (l *Loop) pollBackend(timeout time.Duration) (int, error) {
	if !l.current.onCaller {
		return l.backend.Poll(timeout)
	}
	p := &l.pollCall
	if p.timeout = timeout; p.run == nil {
		p.run = func() { p.events, p.err = l.backend.Poll(p.timeout) }
	}
	l.cfg.OnThread(p.run)
	return p.events, p.err
}
