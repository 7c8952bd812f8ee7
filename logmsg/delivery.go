package logmsg

import (
	"fmt"
	"runtime/debug"
	"slices"
	"sync"
	"time"
)

const (
	// patience is how long anyone waits for a single call of a callback.
	patience = time.Second
	// maxHeld bounds the records that wait for a sink's present call to return.
	maxHeld = 1024
)

// A gate lets one record at a time through to code that may log or panic.
//
// A caller that finds the gate busy waits, unless that could deadlock: code in a
// writer waits for nothing, and code in a callback waits only for writers. Such
// a caller leaves its record for whoever has the gate.
type gate struct {
	kind    nesting // inWriter or inCallback
	inert   bool    // deliver is known not to log
	deliver func(*entry) error

	mu       sync.Mutex
	changed  sync.Cond
	busy     bool
	echoing  bool   // the call in progress delivers a held record
	calls    uint64 // begun so far
	overdue  uint64 // the latest call that outlasted patience
	watchdog *time.Timer
	held     []*entry
}

func (g *gate) init(kind nesting, deliver func(*entry) error) {
	g.kind, g.deliver, g.changed.L = kind, deliver, &g.mu
}

// A failure waits to be reported until the gate is free, since OnError may log.
type failure struct {
	family *family
	err    error
}

func (g *gate) pass(e *entry) {
	if g.inert {
		g.mu.Lock()
		err := g.deliver(e)
		g.mu.Unlock()
		if err != nil {
			e.family.fail(err)
		}
		return
	}
	g.mu.Lock()
	if g.busy && !g.awaitLocked(e) {
		return
	}
	g.busy = true
	g.beginCallLocked(false)
	g.mu.Unlock()

	var err error
	defer func() { g.release(failure{e.family, err}) }() // also after runtime.Goexit
	g.call(e, &err)
}

// awaitLocked returns true, with the lock, when the gate is free. If waiting is
// unsafe it holds or drops e, and returns false without the lock.
func (g *gate) awaitLocked(e *entry) bool {
	g.mu.Unlock()
	from := currentNesting()
	mayWait := from&(inWriter|g.kind) == 0
	var held *entry
	g.mu.Lock()
	for g.busy {
		switch {
		case mayWait && g.overdue != g.calls:
			g.watchLocked()
			g.changed.Wait()
		case held == nil:
			g.mu.Unlock()
			held = g.snapshot(e) // runs the user's String methods
			g.mu.Lock()
		case len(g.held) >= maxHeld || g.echoing && (mayWait || from&inEcho != 0):
			g.mu.Unlock()
			e.family.dropped.Add(1)
			e.family.report(fmt.Errorf("%w: a sink is logging to itself or is stuck", ErrDropped))
			return false
		default:
			g.held = append(g.held, held)
			g.mu.Unlock()
			return false
		}
	}
	return true
}

func (g *gate) snapshot(e *entry) *entry {
	if g.kind == inWriter {
		return &entry{Record: Record{family: e.family}, line: slices.Clone(e.line)}
	}
	return e.snapshot()
}

// watchLocked frees the waiters if a callback's present call outlasts patience.
func (g *gate) watchLocked() {
	if g.kind != inCallback || g.watchdog != nil {
		return
	}
	call := g.calls
	g.watchdog = time.AfterFunc(patience, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.overdue = max(g.overdue, call)
		g.changed.Broadcast()
	})
}

func (g *gate) beginCallLocked(echoing bool) {
	g.calls++
	g.echoing = echoing
}

// endCallLocked wakes the waiters, to take the gate or to watch the next call.
func (g *gate) endCallLocked() {
	if g.watchdog != nil {
		g.watchdog.Stop()
		g.watchdog = nil
	}
	g.changed.Broadcast()
}

func (g *gate) call(e *entry, err *error) {
	defer func() {
		if p := recover(); p != nil {
			*err = fmt.Errorf("panic: %s\n%s", textOf(p), debug.Stack())
		}
	}()
	g.kind.run(func() { *err = g.deliver(e) })
}

// release delivers the held records, frees the gate and reports what failed.
func (g *gate) release(first failure) {
	var failures []failure
	if first.err != nil {
		failures = append(failures, first)
	}
	g.mu.Lock()
	for g.endCallLocked(); len(g.held) > 0; g.endCallLocked() {
		e := g.held[0]
		g.held[0], g.held = nil, g.held[1:]
		g.beginCallLocked(true)
		g.mu.Unlock()
		if err := g.echo(e); err != nil {
			failures = append(failures, failure{e.family, err})
		}
		g.mu.Lock()
	}
	g.busy = false
	g.mu.Unlock()
	for _, f := range failures {
		f.family.fail(f.err)
	}
}

func (g *gate) echo(e *entry) (err error) {
	returned := false
	defer func() {
		if !returned { // runtime.Goexit
			g.release(failure{})
		}
	}()
	inEcho.run(func() { g.call(e, &err) })
	returned = true
	return err
}
