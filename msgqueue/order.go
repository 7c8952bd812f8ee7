package msgqueue

import (
	"math"
	"time"
)

// An order stores messages that are sorted by priority or deadline, which a ring
// cannot do. It is a staticOrder or a dynamicOrder. The queue is locked during every
// call, and first calls refresh, in which a dynamicOrder reads the clock.
type order[T any] interface {
	refresh()
	keyOf(T) key
	insert(at Position, batch []slot[T])
	remove(from Position) entry[T]
	removeAt(i int) entry[T]
	at(i int) T
	reset()
}

// noDeadline is the key of a message that has no deadline.
const noDeadline = math.MaxInt64

// keyFuncs computes the sort key of a message. A deadline is stored as a duration
// since epoch, which is cheap to compare and uses the monotonic clock if the
// deadline has a reading of it.
type keyFuncs[T any] struct {
	priority func(T) uint64
	deadline func(T) time.Time
	epoch    time.Time
}

func (k *keyFuncs[T]) keyOf(v T) key {
	result := key{deadline: noDeadline}
	if k.priority != nil {
		result.priority = k.priority(v)
	}
	if k.deadline != nil {
		if t := k.deadline(v); !t.IsZero() {
			result.deadline = min(t.Sub(k.epoch), noDeadline-1)
		}
	}
	return result
}

// staticOrder places each message once, by the rules of [Position].
type staticOrder[T any] struct {
	keys keyFuncs[T]
	tree tree[T]
}

func (o *staticOrder[T]) refresh()      {}
func (o *staticOrder[T]) keyOf(v T) key { return o.keys.keyOf(v) }
func (o *staticOrder[T]) at(i int) T    { return o.tree.at(i).value }
func (o *staticOrder[T]) reset()        { o.tree = tree[T]{} }

func (o *staticOrder[T]) removeAt(i int) entry[T] { return o.tree.remove(i).entry }

func (o *staticOrder[T]) insert(at Position, batch []slot[T]) {
	for n := range batch {
		s := &batch[n]
		var i int
		switch at {
		case Tail:
			i = o.tree.len()
		case Head:
			i = n
		case ByPriority:
			i = o.tree.afterPriority(s.priority)
		case ByDeadline:
			i = o.tree.firstAfter(key{deadline: s.deadline})
		}
		o.tree.insert(i, s)
	}
}

func (o *staticOrder[T]) remove(from Position) entry[T] {
	var i int
	switch from {
	case Tail:
		i = o.tree.len() - 1
	case ByPriority:
		i = o.tree.lowestPriority()
	case ByDeadline:
		i = o.tree.earliestDeadline()
	}
	return o.removeAt(i)
}

// prepareLocked readies the storage for adding or taking a message at p. It reports
// true if the caller is to use q.ring, and false for q.order.
func (q *Queue[T]) prepareLocked(p Position) (onRing bool) {
	switch {
	case q.order != nil:
		q.order.refresh()
	case p == Head || p == Tail:
		return true
	default:
		q.switchToTreeLocked()
	}
	return false
}

// switchToTreeLocked moves the messages from the ring to the static order's tree.
// That happens to a message at most once, as the ring is used again only when the
// queue is empty.
func (q *Queue[T]) switchToTreeLocked() {
	if q.static.tree.len() > 0 { // an earlier call stopped halfway, as Config.Priority or Deadline panicked
		q.static.reset()
	}
	for i := range q.ring.len {
		e := q.ring.at(i)
		q.static.tree.insert(i, &slot[T]{q.static.keyOf(e.value), *e})
	}
	if q.ring.len > 0 {
		q.ring.reset()
	}
	q.order = &q.static
}

// switchToRingLocked makes an empty queue use its ring again, unless it is dynamic.
func (q *Queue[T]) switchToRingLocked() {
	if _, static := q.order.(*staticOrder[T]); static {
		q.order = nil
	}
}

func (q *Queue[T]) refreshLocked() {
	if q.order != nil {
		q.order.refresh()
	}
}

// atLocked returns the message that is i places from the head.
func (q *Queue[T]) atLocked(i int) T {
	if q.order != nil {
		return q.order.at(i)
	}
	return q.ring.at(i).value
}
