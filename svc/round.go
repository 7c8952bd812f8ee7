package svc

import (
	"context"
	"runtime/pprof"
	"slices"
	"strconv"
)

// This file holds the work that a loop does around the timers, posts and I/O callbacks
// of each round.

// passesPerRound keeps connections that always have more to do from starving I/O.
const passesPerRound = 4

// markAwake is called by the loop before it does what may schedule connections.
func (l *Loop) markAwake() {
	if !l.awake.Load() {
		l.awake.Store(true)
	}
}

// beginIO comes before a callback of the reactor. Under a proactor that emulates, those run
// before that proactor's round has begun.
func (l *Loop) beginIO() {
	l.markAwake()
	l.beginRound()
}

// beginRound starts to time a round, unless that has been done.
func (l *Loop) beginRound() {
	if l.meter.inRound() {
		return
	}
	if l.meter.begin(l.clock.Now()); !l.watchdog.armed.Load() {
		l.armWatchdog()
	}
	if l.host != nil {
		l.identifyRunner()
	}
	if !l.labelled {
		l.label()
	}
}

// label names the goroutine that runs the rounds for pprof, unless that is the user's.
func (l *Loop) label() {
	if l.labelled = true; l.host == nil && !l.engine.simulated {
		labels := pprof.Labels("goace.loop", strconv.Itoa(l.index()), "goace.backend", l.engine.backend.String())
		pprof.SetGoroutineLabels(pprof.WithLabels(context.Background(), labels))
	}
}

func (l *Loop) index() int { return slices.Index(l.engine.loops, l) }

func (l *Loop) schedule(c *Conn) {
	if !c.scheduled.Swap(true) {
		l.enqueue(c)
	}
}

// enqueue has the loop advance c. With nil it only has the loop look at its outbox.
func (l *Loop) enqueue(c *Conn) {
	l.mu.Lock()
	if c != nil {
		l.scheduled = append(l.scheduled, c)
	}
	asleep := !l.awake.Load()
	l.markAwake()
	l.mu.Unlock()
	if asleep {
		l.core.Wake()
	}
}

// resumeNextRound is for a connection that has more input than its share of this round.
func (l *Loop) resumeNextRound(c *Conn) {
	if !c.in.is(awaitsRound) {
		c.in.set(awaitsRound)
		l.nextRound = append(l.nextRound, c)
	}
}

// endRound advances the connections that have been scheduled, so that all that a
// round sends to one shares a system call. Those that have a backlog of input come
// after the others, whose replies then need not wait for them.
func (l *Loop) endRound() {
	l.markAwake()
	l.settleWrites()
	l.advanceScheduled()
	l.advanceBacklogged()
	l.checkEngineStage()
	for pass := 1; pass < passesPerRound; pass++ {
		if published := l.deliverPublished(); !l.advanceScheduled() && !published {
			break
		}
	}
	l.round++
	l.thisRound, l.nextRound = l.nextRound, l.thisRound
	if l.staysAwake() {
		l.core.Wake()
	}
	l.meter.end(l.clock.Now())
	if l.stage == stopped && l.counters.connections.Load() == 0 {
		l.end()
	}
}

// advanceScheduled reports whether any connection was scheduled.
func (l *Loop) advanceScheduled() bool {
	l.mu.Lock()
	l.advancing, l.scheduled = l.scheduled, l.advancing
	l.mu.Unlock()
	found := len(l.advancing) > 0
	for _, c := range l.advancing {
		if c.scheduled.Load() {
			c.advance()
		}
	}
	l.advancing = emptied(l.advancing)
	return found
}

func (l *Loop) advanceBacklogged() {
	for _, c := range l.thisRound {
		c.in.clear(awaitsRound)
		c.advance()
	}
	l.thisRound = emptied(l.thisRound)
}

// staysAwake reports whether there is work for another round. If not, whoever next
// brings some will wake the loop.
func (l *Loop) staysAwake() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	work := len(l.scheduled) > 0 || len(l.thisRound) > 0 || len(l.unsettled) > 0 || l.outbox.undelivered.Load()
	l.awake.Store(work)
	return work
}

// emptied returns list with no elements, and keeps none of them alive.
func emptied[T any](list []T) []T {
	clear(list)
	return list[:0]
}
