// Package timerq is the timer queue behind every event loop. Any goroutine
// may schedule, reset and cancel; one takes the timers that are due.
package timerq

import (
	"math"
	"sync"
	"time"
)

// Never is the deadline of an empty queue.
const Never = time.Duration(math.MaxInt64)

var epoch = time.Now()

// Now reads the monotonic clock on which deadlines lie, unless they have a virtual [Clock].
func Now() time.Duration { return time.Since(epoch) }

// Add returns the instant d after t, saturating at Never. A negative d counts as zero.
func Add(t, d time.Duration) time.Duration { return t + min(max(d, 0), Never-t) }

// A Handler owns timers, which can then be cancelled together.
type Handler interface {
	HandleTimeout(now time.Time, value any) error
}

// A Timer stands for a call of a function, or of a handler with a value.
type Timer struct {
	queue        *Queue
	due          key
	heapWhen     time.Duration // the deadline that the heap has sorted it by, which a reset leaves as it is
	interval     time.Duration
	position     int32 // 1 + its index in the heap; 0 when not pending
	earlierIndex int32 // 1 + its index in the queue's movedEarlier, or 0

	fn    func()
	*call // nil for a function
}

// A call is the part of a Timer that only handlers need. It is separate so that a
// Timer fits in one cache line: with many timers, a cache miss is most of the cost
// of a reset.
type call struct {
	handler    Handler
	value      any
	prev, next *Timer // the handler's other pending timers
}

// ForFunc returns a timer, not yet started, for a call of f.
func ForFunc(f func()) *Timer { return &Timer{fn: f} }

// ForHandler returns a timer, not yet started, for a call of h with value.
func ForHandler(h Handler, value any) *Timer { return &Timer{call: &call{handler: h, value: value}} }

// Target returns what t stands for: h and value, or f if h is nil.
func (t *Timer) Target() (f func(), h Handler, value any) {
	if t.call == nil {
		return t.fn, nil, nil
	}
	return nil, t.handler, t.value
}

// A Queue orders timers by deadline, and equal deadlines by when they were set.
//
// Most timers are reset or cancelled again before they fire, so a reset does not
// reorder the heap. A timer that was reset to a later deadline is moved when its old
// deadline comes. Those reset to an earlier one are kept in movedEarlier, and are
// all moved when the first of them may be due.
type Queue struct {
	clock     *Clock
	onEarlier func()

	mu           sync.Mutex
	heap         heap
	movedEarlier earlierSet
	seq          uint64
	byHandler    map[Handler]*Timer
	closed       bool
}

// New returns an empty queue whose deadlines lie on clock. It calls onEarlier, without
// holding the lock, whenever the first deadline has become earlier.
func New(clock *Clock, onEarlier func()) *Queue {
	return &Queue{clock: clock, onEarlier: onEarlier, movedEarlier: earlierSet{soonest: Never}, byHandler: map[Handler]*Timer{}}
}

// Start schedules t, which must be new, at the instant when and then every
// interval if that is positive. It reports false if the queue is closed.
func (q *Queue) Start(t *Timer, when, interval time.Duration) bool {
	t.queue = q
	_, ok := t.set(when, interval, 0)
	return ok
}

// Reset schedules t afresh, pending or not, and reports whether it was pending.
func (t *Timer) Reset(delay, interval time.Duration) bool {
	pending, _ := t.set(Add(t.queue.clock.Now(), delay), interval, delay)
	return pending
}

func (t *Timer) set(when, interval, delay time.Duration) (wasPending, ok bool) {
	q := t.queue
	q.mu.Lock()
	if q.closed {
		q.mu.Unlock()
		return false, false
	}
	q.seq++
	t.due, t.interval = key{when, q.seq}, interval
	wasPending = t.position != 0
	before := q.nextLocked()
	switch {
	case !wasPending:
		q.heap.push(t)
		q.movedEarlier.reserve(cap(q.heap))
		q.link(t)
	case when < t.heapWhen:
		q.movedEarlier.add(t, delay)
	}
	first := q.nextLocked() < before
	q.mu.Unlock()
	if first {
		q.onEarlier()
	}
	return wasPending, true
}

// Cancel stops t and reports whether it was pending.
func (t *Timer) Cancel() bool {
	q := t.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if t.position == 0 {
		return false
	}
	q.remove(t)
	return true
}

// CancelAll stops h's pending timers and counts them.
func (q *Queue) CancelAll(h Handler) int {
	q.mu.Lock()
	defer q.mu.Unlock()
	n := 0
	for t := q.byHandler[h]; t != nil; t = q.byHandler[h] {
		q.remove(t)
		n++
	}
	return n
}

// Next returns an instant no later than the first deadline, or Never, and a
// mark for Pop.
func (q *Queue) Next() (when time.Duration, mark uint64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.nextLocked(), q.seq
}

func (q *Queue) nextLocked() time.Duration {
	if len(q.heap) == 0 {
		return Never
	}
	return min(q.heap[0].when, q.movedEarlier.soonest)
}

// Pop returns the first timer due at now, or nil. An interval timer is already
// rescheduled, in phase and past any periods that it missed. Timers set since
// Next returned mark are left, so that callbacks that set timers cannot
// keep the caller's loop over Pop from ending.
func (q *Queue) Pop(now time.Duration, mark uint64) *Timer {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.movedEarlier.soonest <= now {
		q.movedEarlier.fixAll(q.heap)
	}
	for len(q.heap) > 0 && q.heap[0].when <= now {
		t := q.heap[0].timer
		switch {
		case q.heap[0].key != t.due:
			q.heap.fix(t)
		case t.due.seq > mark:
			return nil
		case t.interval > 0:
			q.seq++
			t.due = key{Add(now-(now-t.due.when)%t.interval, t.interval), q.seq}
			q.heap.fix(t)
			return t
		default:
			q.remove(t)
			return t
		}
	}
	return nil
}

// Close drops every timer, refuses new ones and returns the handlers that had any.
func (q *Queue) Close() []Handler {
	q.mu.Lock()
	defer q.mu.Unlock()
	var handlers []Handler
	for _, e := range q.heap {
		if t := e.timer; t.call != nil && t.prev == nil {
			handlers = append(handlers, t.handler)
		}
		e.timer.position = 0
	}
	q.heap, q.movedEarlier.timers, q.byHandler, q.closed = nil, nil, nil, true
	return handlers
}

func (q *Queue) link(t *Timer) {
	if t.call == nil {
		return
	}
	if t.next = q.byHandler[t.handler]; t.next != nil {
		t.next.prev = t
	}
	q.byHandler[t.handler] = t
}

func (q *Queue) remove(t *Timer) {
	q.heap.remove(t)
	q.movedEarlier.remove(t)
	if t.call == nil {
		return
	}
	if t.next != nil {
		t.next.prev = t.prev
	}
	switch {
	case t.prev != nil:
		t.prev.next = t.next
	case t.next != nil:
		q.byHandler[t.handler] = t.next
	default:
		delete(q.byHandler, t.handler)
	}
	t.prev, t.next = nil, nil
}
