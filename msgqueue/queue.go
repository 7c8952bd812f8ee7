package msgqueue

import (
	"cmp"
	"fmt"
	"iter"
	"time"
)

// A Queue passes messages of type T between goroutines. It is safe for
// concurrent use, and must be made by [New] or [NewBlocks].
type Queue[T any] struct {
	watcherHook[T] //nolint:unused // package stage uses it
	monitor

	// If the field order is nil, the messages are in ring. Otherwise order holds them
	// all.
	ring   ring[T]
	order  order[T]
	static staticOrder[T] // what order points to, unless the queue is dynamic
	staged []slot[T]      // scratch space for messages on their way into order

	measure func(T) (size, length int)
	discard func(T)
}

// An entry is a message with the amounts that it added to the queue's totals.
type entry[T any] struct {
	value        T
	size, length int
}

// New returns an empty, activated queue. It panics if a number in cfg is
// negative.
func New[T any](cfg Config[T]) *Queue[T] {
	cfg.validate()
	q := &Queue[T]{measure: cfg.Measure, discard: cfg.Discard}
	q.static.keys = keyFuncs[T]{priority: cfg.Priority, deadline: cfg.Deadline, epoch: time.Now()}
	q.maxCount = cfg.MaxCount
	q.maxWorking = cmp.Or(cfg.MaxConsumers, Unbounded)
	q.setHigh(cmp.Or(cfg.HighWater, DefaultWatermark))
	q.low = cmp.Or(cfg.LowWater, q.high)
	q.logger = cfg.Logger
	q.SetNotifier(cfg.Notifier)
	return q
}

// Stats is a consistent snapshot of a queue.
type Stats struct {
	Count     int // messages queued
	Bytes     int // sum of their sizes
	Length    int // sum of their lengths
	HighWater int
	LowWater  int
	Full      bool
	State     State
}

// Stats returns the queue's totals, marks and state at one instant.
func (q *Queue[T]) Stats() Stats {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.statsLocked()
}

func (m *monitor) statsLocked() Stats {
	return Stats{
		Count: m.count, Bytes: m.bytes, Length: m.length,
		HighWater: m.high, LowWater: m.low, Full: m.full(), State: m.state,
	}
}

// Count returns the number of queued messages.
func (q *Queue[T]) Count() int { return q.Stats().Count }

// Empty reports whether the queue holds no message.
func (q *Queue[T]) Empty() bool { return q.Count() == 0 }

// Full reports whether the queue has reached its high watermark or its limit
// on the number of messages.
func (q *Queue[T]) Full() bool { return q.Stats().Full }

// String summarises the queue for logs and debugging.
func (q *Queue[T]) String() string {
	s := q.Stats()
	return fmt.Sprintf("queue{%v count=%d bytes=%d length=%d high=%d low=%d}",
		s.State, s.Count, s.Bytes, s.Length, s.HighWater, s.LowWater)
}

// SetHighWater sets the total size at which the queue is full. At zero it is
// always full. Raising the mark lets waiting producers use the new room at
// once; lowering it drops nothing. A negative mark is refused.
func (q *Queue[T]) SetHighWater(mark int) error {
	if mark < 0 {
		return fmt.Errorf("msgqueue: high watermark is negative: %d", mark)
	}
	q.mu.Lock()
	defer q.unlock()
	if mark > q.high {
		q.throttled = false
	}
	q.setHigh(mark)
	return nil
}

// SetLowWater sets the total size at which waiting producers go on. A mark
// above the high one acts as if equal to it. A negative mark is refused.
func (q *Queue[T]) SetLowWater(mark int) error {
	if mark < 0 {
		return fmt.Errorf("msgqueue: low watermark is negative: %d", mark)
	}
	q.mu.Lock()
	defer q.unlock()
	q.low = mark
	return nil
}

// All iterates over the messages from head to tail, in any state. They remain
// the queue's. The queue is locked during the loop, so that no consumer can
// take and recycle a message being looked at: the body must not call the
// queue. To work on a snapshot, use [slices.Collect].
func (q *Queue[T]) All() iter.Seq[T] {
	return func(yield func(T) bool) {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.refreshLocked()
		for i := 0; i < q.count && yield(q.atLocked(i)); i++ {
		}
	}
}

// Backward is like [Queue.All], from tail to head.
func (q *Queue[T]) Backward() iter.Seq[T] {
	return func(yield func(T) bool) {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.refreshLocked()
		for i := q.count - 1; i >= 0 && yield(q.atLocked(i)); i-- {
		}
	}
}
