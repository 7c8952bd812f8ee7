package svc

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/goace/goace/internal/event/loop"
	"github.com/goace/goace/internal/goroutine"
)

// looksPerThreshold is how often a watchdog looks at its loop within [Config.StallThreshold].
const looksPerThreshold = 4

// A watchdog reports a callback that holds its loop for too long. A runtime timer looks at the
// loop for as long as that has work, so a round pays only for reading one flag, and an idle loop
// has no timer. The watchdog counts its looks and does not measure time. A stopped process,
// which delays one look and the loop alike, is therefore no stall.
type watchdog struct {
	armed atomic.Bool // the timer is pending, or none is wanted; changed under mu

	identified atomic.Bool // goroutine has been set since the last look
	runs       uint32      // the core's count of Run calls at that time; the loop's own

	mu        sync.Mutex
	timer     *time.Timer
	stopped   bool
	goroutine goroutine.ID // that runs the rounds
	last      position
	repeats   int // looks in a row that have found last again
}

// A position tells one callback of a loop from the next.
type position struct {
	rounds   int64
	inRound  bool
	progress uint32
	conn     *Conn
}

func (l *Loop) position() position {
	return position{l.meter.rounds.Load(), l.meter.inRound(), loop.Of(l.core).Progress(), l.inCallback.Load()}
}

func (l *Loop) lookPeriod() time.Duration {
	return max(l.engine.stallThreshold/looksPerThreshold, time.Millisecond)
}

// armWatchdog is called by the loop, once a round has begun.
func (l *Loop) armWatchdog() {
	w := &l.watchdog
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.armed.Swap(true) || l.engine.stallThreshold <= 0 || w.stopped {
		return
	}
	if w.identified.Store(false); w.goroutine == 0 {
		w.goroutine = goroutine.Current()
	}
	if w.timer == nil {
		w.timer = time.AfterFunc(l.lookPeriod(), l.lookForStall)
	} else {
		w.timer.Reset(l.lookPeriod())
	}
}

// identifyRunner notes which goroutine runs a loop of the user's, as that may change. It is too
// slow for every RunOnce, so it does that for each Run, and otherwise once between two looks.
func (l *Loop) identifyRunner() {
	w, runs := &l.watchdog, l.host.loop.Runs()
	if w.identified.Load() && runs == w.runs || l.engine.stallThreshold <= 0 {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.goroutine, w.runs = goroutine.Current(), runs
	w.identified.Store(true)
}

func (l *Loop) lookForStall() {
	at, id, stalled := l.look()
	if !stalled {
		return
	}
	defer l.engine.goroutineEnded()
	defer func() { _ = recover() }() // the logger has panicked, so there is nobody to tell
	l.counters.stalls.Add(1)
	attrs := []any{"loop", l.index(), "blocked", l.Stats().CurrentRound.Round(time.Millisecond)}
	if at.conn != nil {
		attrs = append(attrs, "peer", at.conn.String())
	}
	l.engine.logger.Warn("a callback is blocking an event loop", append(attrs, "stack", id.Stack())...)
}

// look reports whether the loop has just been found stalled, and plans the next look. If so, it
// counts the caller as a goroutine of the engine, which cannot have ended before stop.
func (l *Loop) look() (at position, id goroutine.ID, stalled bool) {
	w := &l.watchdog
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped {
		return at, 0, false
	}
	if at = l.position(); at != w.last {
		w.last, w.repeats = at, 0
	} else if w.repeats++; !at.inRound {
		// The loop begins a round and then reads the flag, so one of the two sees the other.
		if w.armed.Store(false); !l.meter.inRound() {
			return at, 0, false
		}
		w.armed.Store(true)
	}
	w.timer.Reset(l.lookPeriod())
	w.identified.Store(false)
	if stalled = at.inRound && w.repeats == looksPerThreshold; stalled {
		l.engine.goroutines.Add(1)
	}
	return at, w.goroutine, stalled
}

func (w *watchdog) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped = true; w.timer != nil {
		w.timer.Stop()
	}
}
