package timerq

import (
	"slices"
	"time"
)

// advanced is the set of timers that may be due sooner than the heap has them.
type advanced struct {
	timers  []*Timer
	soonest time.Duration // no later than any of their deadlines
}

// reserve makes room for n timers, so that a reset never allocates.
func (a *advanced) reserve(n int) { a.timers = slices.Grow(a.timers, n-len(a.timers)) }

// add notes t, which is due after delay. The loop is told a time a sixteenth
// sooner, so that it catches up before t is due and need not be woken for each
// timer that is advanced a little further.
func (a *advanced) add(t *Timer, delay time.Duration) {
	if t.due.when < a.soonest {
		a.soonest = t.due.when - max(delay, 0)/16
	}
	if t.advanced == 0 {
		a.timers = append(a.timers, t)
		t.advanced = int32(len(a.timers))
	}
}

func (a *advanced) remove(t *Timer) {
	if t.advanced == 0 {
		return
	}
	last := len(a.timers) - 1
	moved := a.timers[last]
	a.timers[t.advanced-1], moved.advanced = moved, t.advanced
	a.timers[last], t.advanced = nil, 0
	if a.timers = a.timers[:last]; last == 0 {
		a.soonest = Never
	}
}

// refileInto empties the set.
func (a *advanced) refileInto(h heap) {
	for _, t := range a.timers {
		t.advanced = 0
		h.refile(t)
	}
	clear(a.timers)
	a.timers, a.soonest = a.timers[:0], Never
}
