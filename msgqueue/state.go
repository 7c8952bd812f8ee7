package msgqueue

import (
	"context"
	"fmt"
)

// State says which calls a queue accepts.
type State uint8

const (
	// Activated is the state of a new queue, which accepts every call.
	Activated State = iota
	// Pulsed works like Activated, and records that Pulse was called.
	Pulsed
	// Draining refuses producers, and consumers once the queue is empty.
	Draining
	// Deactivated refuses producers and consumers.
	Deactivated
)

// String returns the state's name in lower case.
func (s State) String() string {
	if s > Deactivated {
		return fmt.Sprintf("State(%d)", uint8(s))
	}
	return [...]string{"activated", "pulsed", "draining", "deactivated"}[s]
}

// State returns the queue's current state.
func (q *Queue[T]) State() State { return q.Stats().State }

// Activate makes the queue accept every call again, whatever its state, and
// returns the previous state.
func (q *Queue[T]) Activate() State {
	q.mu.Lock()
	defer q.unlock()
	previous := q.state
	q.state = Activated
	return previous
}

// Pulse fails the producers and consumers that are waiting now with
// [ErrPulsed], and returns the previous state. Later calls work as before. A
// draining or deactivated queue keeps its state.
func (q *Queue[T]) Pulse() State {
	q.mu.Lock()
	defer q.unlock()
	for _, r := range [...]role{producer, consumer, worker} {
		q.endWaiters(r, ErrPulsed)
	}
	return q.raiseState(Pulsed)
}

// Drain starts a graceful end without waiting for it, and returns the previous
// state. Producers, waiting ones included, get [ErrClosed]. Consumers take
// what is left and then get ErrClosed too. A deactivated queue stays so.
func (q *Queue[T]) Drain() State {
	q.mu.Lock()
	defer q.unlock()
	q.endWaiters(producer, ErrClosed)
	return q.raiseState(Draining)
}

// Shutdown is like [Queue.Drain], and then waits until the queue is empty. It
// returns ctx's error if that ends first, or [ErrClosed] if the queue is
// deactivated or closed with messages left. It drops nothing: follow a failed
// Shutdown with [Queue.Close]. It may be repeated.
func (q *Queue[T]) Shutdown(ctx context.Context) error {
	q.Drain()
	q.mu.Lock()
	defer q.unlock()
	return q.awaitReadyLocked(ctx, modeWait, drainer)
}

// Deactivate fails waiting and later calls with [ErrClosed], and returns the
// previous state. The messages stay queued.
func (q *Queue[T]) Deactivate() State {
	q.mu.Lock()
	defer q.unlock()
	return q.deactivateLocked()
}

// Discard drops every message, passes each to Config.Discard from head to tail, and
// returns how many there were. It never waits, works in any state, and does not
// change the state.
func (q *Queue[T]) Discard() int { return q.discardAll(q.takeAll(false)) }

// Flush is the same as [Queue.Discard].
//
// Deprecated: Use [Queue.Discard]. Flush drops a queue's messages, whereas the
// method of that name on a connection sends them.
func (q *Queue[T]) Flush() int { return q.Discard() }

// DiscardFunc is like [Queue.Discard], but drops only the messages for which drop
// reports true, in one step. The others keep their order. drop runs with the
// queue locked, so it must be quick and must not call it.
func (q *Queue[T]) DiscardFunc(drop func(T) bool) int { return q.discardAll(q.takeMatching(drop)) }

// FlushFunc is [Queue.DiscardFunc].
//
// Deprecated: Use [Queue.DiscardFunc], whose name says that it drops messages.
func (q *Queue[T]) FlushFunc(drop func(T) bool) int { return q.DiscardFunc(drop) }

// Close deactivates the queue and discards its messages in one step, and returns
// their number. It may be repeated.
func (q *Queue[T]) Close() int { return q.discardAll(q.takeAll(true)) }

func (q *Queue[T]) discardAll(dropped []T) int {
	if q.discard != nil {
		for _, v := range dropped {
			q.discard(v)
		}
	}
	return len(dropped)
}

// takeMatching removes and returns the messages for which match reports true. It
// calls match for all of them first, so that a panic there leaves the queue as it
// was.
func (q *Queue[T]) takeMatching(match func(T) bool) (taken []T) {
	q.mu.Lock()
	defer q.unlock()
	q.refreshLocked()
	matches := make([]bool, q.count)
	for i := range matches {
		matches[i] = match(q.atLocked(i))
	}
	for i, take := range matches {
		var e entry[T]
		switch {
		case take && q.order != nil:
			e = q.order.removeAt(i - len(taken))
		case take:
			e = q.ring.pop(Head)
		case q.order == nil:
			q.ring.rotate()
		}
		if take {
			q.removed(1, e.size, e.length)
			taken = append(taken, e.value)
		}
	}
	q.trimLocked()
	return taken
}

func (q *Queue[T]) takeAll(deactivate bool) []T {
	q.mu.Lock()
	defer q.unlock()
	if deactivate {
		q.deactivateLocked()
	}
	q.refreshLocked()
	all := make([]T, q.count)
	for i := range all {
		all[i] = q.atLocked(i)
	}
	q.ring.reset()
	if q.order != nil {
		q.order.reset()
		q.switchToRingLocked()
	}
	q.count, q.bytes, q.length = 0, 0, 0
	return all
}

// raiseState moves to state s unless the queue is in a later one, and returns the
// previous state. The order is Activated, Pulsed, Draining, Deactivated, and only
// Activate goes back.
func (m *monitor) raiseState(s State) State {
	previous := m.state
	m.state = max(previous, s)
	return previous
}

func (m *monitor) deactivateLocked() State {
	for r := range numRoles {
		m.endWaiters(r, ErrClosed)
	}
	return m.raiseState(Deactivated)
}
