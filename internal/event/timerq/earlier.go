package timerq

import (
	"slices"
	"time"
)

// An earlierSet holds the timers that were reset to a deadline before the one by
// which the heap has sorted them.
type earlierSet struct {
	timers  []*Timer
	soonest time.Duration // no later than any of their deadlines
}

// reserve makes room for n timers, so that a reset never allocates.
func (s *earlierSet) reserve(n int) { s.timers = slices.Grow(s.timers, n-len(s.timers)) }

// add records t, which is due after delay. It sets soonest a sixteenth of delay too
// early. The loop then fixes the heap before t is due, and need not be woken again
// for each timer that is reset to a slightly earlier deadline.
func (s *earlierSet) add(t *Timer, delay time.Duration) {
	if t.due.when < s.soonest {
		s.soonest = t.due.when - max(delay, 0)/16
	}
	if t.earlierIndex == 0 {
		s.timers = append(s.timers, t)
		t.earlierIndex = int32(len(s.timers))
	}
}

func (s *earlierSet) remove(t *Timer) {
	if t.earlierIndex == 0 {
		return
	}
	last := len(s.timers) - 1
	moved := s.timers[last]
	s.timers[t.earlierIndex-1], moved.earlierIndex = moved, t.earlierIndex
	s.timers[last], t.earlierIndex = nil, 0
	if s.timers = s.timers[:last]; last == 0 {
		s.soonest = Never
	}
}

// fixAll moves each timer to its right place in h, and empties the set.
func (s *earlierSet) fixAll(h heap) {
	for _, t := range s.timers {
		t.earlierIndex = 0
		h.fix(t)
	}
	clear(s.timers)
	s.timers, s.soonest = s.timers[:0], Never
}
