package msgqueue

import (
	"math"
	"time"
)

// A dynamicOrder stores the messages of a [Dynamic] queue. A key's deadline is the
// time at which the message is due.
//
// One tree holds the late and the pending messages, sorted by that time, so the late
// ones come first. As time passes only the index of the first pending message
// changes, and nothing has to be sorted again. locate maps dequeue order, which has
// the pending ones first, to that tree.
type dynamicOrder[T any] struct {
	keys          keyFuncs[T]
	executionTime func(T) time.Duration // nil unless the strategy is LeastLaxity
	clock         func() time.Time
	lateLimit     time.Duration
	priorityMask  uint64

	now    time.Duration // the clock at the last refresh, from keys.epoch
	timed  tree[T]       // late and pending messages, sorted by key.after
	beyond tree[T]       // beyond-late messages, in the order they became so
}

func (s *dynamicOrder[T]) refresh() {
	now := s.clock()
	if s.timed.len()+s.beyond.len() == 0 {
		// A time.Duration spans only 292 years, and DynamicConfig.Now may be further
		// than that from the real clock. No key uses the epoch now, so it can move.
		s.keys.epoch = now
	}
	s.now = now.Sub(s.keys.epoch)
	for s.timed.len() > 0 && s.beyondLate(s.timed.root.earliest) {
		aged := s.timed.remove(0)
		s.beyond.insert(s.beyond.len(), &aged)
	}
}

func (s *dynamicOrder[T]) beyondLate(due time.Duration) bool {
	return due != noDeadline && saturatingSub(s.now, due) >= s.lateLimit
}

// lateCount returns the number of late messages, which is also the index in timed of
// the first pending one.
func (s *dynamicOrder[T]) lateCount() int {
	if s.timed.root.earliest > s.now {
		return 0
	}
	return s.timed.firstAfter(key{deadline: s.now})
}

func (s *dynamicOrder[T]) keyOf(v T) key {
	k := s.keys.keyOf(v)
	k.priority &= s.priorityMask
	if s.executionTime != nil && k.deadline != noDeadline {
		k.deadline = saturatingSub(k.deadline, max(s.executionTime(v), 0))
	}
	return k
}

func (s *dynamicOrder[T]) insert(_ Position, batch []slot[T]) {
	for i := range batch {
		if m := &batch[i]; s.beyondLate(m.deadline) {
			s.beyond.insert(s.beyond.len(), m)
		} else {
			s.timed.insert(s.timed.firstAfter(m.key), m)
		}
	}
}

// locate finds the message that is i places from the head.
func (s *dynamicOrder[T]) locate(i int) (*tree[T], int) {
	n := s.timed.len()
	if i >= n {
		return &s.beyond, i - n
	}
	return &s.timed, (s.lateCount() + i) % n
}

func (s *dynamicOrder[T]) at(i int) T {
	t, i := s.locate(i)
	return t.at(i).value
}

func (s *dynamicOrder[T]) removeAt(i int) entry[T] {
	t, i := s.locate(i)
	return t.remove(i).entry
}

func (s *dynamicOrder[T]) remove(from Position) entry[T] {
	t, i := &s.timed, 0
	switch {
	case from == Head:
		t, i = s.locate(0)
	case from != ByDeadline:
		t, i = s.locate(s.timed.len() + s.beyond.len() - 1)
	case s.beyond.len() > 0 && (t.len() == 0 || s.beyond.root.earliest <= t.root.earliest):
		t, i = &s.beyond, s.beyond.earliestDeadline()
	}
	return t.remove(i).entry
}

// removeAll passes the messages that have one of the statuses to take, in
// dequeue order.
func (s *dynamicOrder[T]) removeAll(statuses Status, take func(entry[T])) {
	late := s.lateCount()
	for statuses&Pending != 0 && s.timed.len() > late {
		take(s.timed.remove(late).entry)
	}
	for ; statuses&Late != 0 && late > 0; late-- {
		take(s.timed.remove(0).entry)
	}
	for statuses&BeyondLate != 0 && s.beyond.len() > 0 {
		take(s.beyond.remove(0).entry)
	}
}

func (s *dynamicOrder[T]) reset() { s.timed, s.beyond = tree[T]{}, tree[T]{} }

// saturatingSub returns a - b, or the nearest duration if that overflows.
func saturatingSub(a, b time.Duration) time.Duration {
	switch d := a - b; {
	case b > 0 && d > a:
		return math.MinInt64
	case b < 0 && d < a:
		return math.MaxInt64
	default:
		return d
	}
}
