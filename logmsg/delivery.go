package logmsg

import (
	"fmt"
	"runtime/debug"
	"slices"
	"sync"
	"time"
)

const (
	// maxCallbackWait is how long a goroutine waits for a single call of a callback,
	// which might itself be waiting for that goroutine.
	maxCallbackWait = time.Second
	// maxHeld bounds the records that are left for a goroutine while it has the lock,
	// and so both their memory and the time until its logging call returns.
	maxHeld = 1024
	// maxOvertaking is how long a waiting goroutine may be overtaken by newcomers.
	// Strict order would cost every contended record a goroutine switch.
	maxOvertaking = time.Millisecond
)

// A deliveryLock gives one record at a time to the user's writer or callback. A
// plain mutex would not do, because that code may itself log, or panic.
//
// The lock is the flag busy. mu guards the fields, and is not held while the user's
// code runs. A goroutine that finds the lock busy acts according to where it is
// logging from, so that it cannot deadlock:
//
//	logging from    to a writer       to a callback
//	ordinary code   waits             waits up to maxCallbackWait for each call
//	a callback      waits             does not wait
//	a writer        does not wait     does not wait
//
// If it does not wait, or gives up, it leaves a copy of its record in held. The
// goroutine that has the lock delivers those before it lets go. It then passes the
// lock straight to the first waiter, if that has waited for maxOvertaking.
type deliveryLock struct {
	kind      nesting // inWriter or inCallback
	neverLogs bool    // deliver writes to an *os.File, so holding mu around it is enough
	deliver   func(*entry) error

	mu        sync.Mutex
	changed   sync.Cond
	busy      bool   // a goroutine has the lock
	reentrant bool   // the call in progress delivers a held record
	calls     uint64 // calls of deliver begun so far, which is the number of the latest
	overdue   uint64 // the number of the latest call that took longer than maxCallbackWait
	watchdog  *time.Timer
	held      []*entry  // records left for the goroutine that has the lock
	heldCount int       // how many were left for it, including those it has delivered
	waiters   []*waiter // in order of arrival
}

// A waiter is a goroutine that waits for a deliveryLock.
type waiter struct {
	since   time.Time
	granted bool // the lock has been passed to it
}

func (d *deliveryLock) init(kind nesting, deliver func(*entry) error) {
	d.kind, d.deliver, d.changed.L = kind, deliver, &d.mu
}

// A failure is an error from deliver. It is reported only after the lock has been
// released, since OnError may log.
type failure struct {
	shared *sharedState
	err    error
}

func (d *deliveryLock) deliverInTurn(e *entry) {
	if d.neverLogs {
		d.mu.Lock()
		err := d.deliver(e)
		d.mu.Unlock()
		if err != nil {
			e.shared.fail(err)
		}
		return
	}
	d.mu.Lock()
	if !d.busy {
		d.beginTurnLocked()
	} else if !d.awaitLocked(e) {
		return
	}
	d.mu.Unlock()

	var err error
	defer func() { d.release(failure{e.shared, err}) }() // also after runtime.Goexit
	d.call(e, &err)
}

// awaitLocked waits for the lock, takes it and returns true with mu held. If
// waiting could deadlock, it adds a copy of e to held or drops e, and returns false
// with mu released.
func (d *deliveryLock) awaitLocked(e *entry) bool {
	d.mu.Unlock()
	from := currentNesting()
	mayWait := from&(inWriter|d.kind) == 0
	var held *entry
	d.mu.Lock()
	for d.busy {
		switch {
		case mayWait && d.overdue != d.calls:
			if d.waitInLineLocked() {
				return true
			}
		case held == nil:
			d.mu.Unlock()
			held = d.snapshot(e) // runs the user's String methods
			d.mu.Lock()
		// Drop a record that may have been caused by a held one. Otherwise a sink that
		// logs on every call would never finish.
		case d.heldCount >= maxHeld || d.reentrant && (mayWait || from&inReentrant != 0):
			d.mu.Unlock()
			e.shared.dropped.Add(1)
			e.shared.report(fmt.Errorf("%w: a sink is logging to itself or is stuck", ErrDropped))
			return false
		default:
			d.held = append(d.held, held)
			d.heldCount++
			d.mu.Unlock()
			return false
		}
	}
	d.beginTurnLocked()
	return true
}

// waitInLineLocked reports true if the lock was passed to the caller, and false if
// it is free or the present call is overdue.
func (d *deliveryLock) waitInLineLocked() bool {
	w := &waiter{since: time.Now()}
	d.waiters = append(d.waiters, w)
	for !w.granted && d.busy && d.overdue != d.calls {
		d.startWatchdogLocked()
		d.changed.Wait()
	}
	i := slices.Index(d.waiters, w)
	d.waiters = slices.Delete(d.waiters, i, i+1)
	return w.granted
}

func (d *deliveryLock) beginTurnLocked() {
	d.busy, d.heldCount = true, 0
	d.beginCallLocked(false)
}

// endTurnLocked frees the lock or passes it on. The waiters have just been woken.
func (d *deliveryLock) endTurnLocked() {
	d.busy = false
	if len(d.waiters) > 0 && time.Since(d.waiters[0].since) >= maxOvertaking {
		d.waiters[0].granted = true
		d.beginTurnLocked()
	}
}

func (d *deliveryLock) snapshot(e *entry) *entry {
	if d.kind == inWriter {
		return &entry{Record: Record{shared: e.shared}, line: slices.Clone(e.line)}
	}
	return e.snapshot()
}

// startWatchdogLocked starts a timer that wakes the waiting goroutines if the
// callback's present call takes longer than maxCallbackWait.
func (d *deliveryLock) startWatchdogLocked() {
	if d.kind != inCallback || d.watchdog != nil {
		return
	}
	call := d.calls
	d.watchdog = time.AfterFunc(maxCallbackWait, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.overdue = max(d.overdue, call)
		d.changed.Broadcast()
	})
}

func (d *deliveryLock) beginCallLocked(reentrant bool) {
	d.calls++
	d.reentrant = reentrant
}

// endCallLocked wakes the waiting goroutines, which then take the lock or start a
// new watchdog for the next call.
func (d *deliveryLock) endCallLocked() {
	if d.watchdog != nil {
		d.watchdog.Stop()
		d.watchdog = nil
	}
	d.changed.Broadcast()
}

func (d *deliveryLock) call(e *entry, err *error) {
	defer func() {
		if p := recover(); p != nil {
			*err = fmt.Errorf("panic: %s\n%s", textOf(p), debug.Stack())
		}
	}()
	d.kind.run(func() { *err = d.deliver(e) })
}

// release delivers the held records, frees the lock and reports what failed.
func (d *deliveryLock) release(first failure) {
	var failures []failure
	if first.err != nil {
		failures = append(failures, first)
	}
	d.mu.Lock()
	for d.endCallLocked(); len(d.held) > 0; d.endCallLocked() {
		e := d.held[0]
		d.held[0], d.held = nil, d.held[1:]
		d.beginCallLocked(true)
		d.mu.Unlock()
		if err := d.deliverHeld(e); err != nil {
			failures = append(failures, failure{e.shared, err})
		}
		d.mu.Lock()
	}
	d.endTurnLocked()
	d.mu.Unlock()
	for _, f := range failures {
		f.shared.fail(f.err)
	}
}

func (d *deliveryLock) deliverHeld(e *entry) (err error) {
	returned := false
	defer func() {
		if !returned { // the sink called runtime.Goexit
			d.release(failure{})
		}
	}()
	inReentrant.run(func() { d.call(e, &err) })
	returned = true
	return err
}
