package msgqueue

import (
	"cmp"
	"container/list"
	"context"
	"log/slog"
)

// A role is a kind of call, by the condition that it waits for. Each role has a list
// of waiters.
type role uint8

const (
	producer role = iota // needs room
	consumer             // needs a message
	worker               // Process: needs a message, and fewer than MaxConsumers others running
	drainer              // Shutdown: needs the queue to be empty
	numRoles
)

// A waitMode says what a call does when the queue is not ready for it.
type waitMode uint8

const (
	modeWait  waitMode = iota // block until it is
	modeTry                   // return ErrFull, ErrEmpty or ErrBusy
	modeForce                 // enqueue although the queue is full
)

// A monitor is the part of a queue that does not depend on the message type: the
// lock, the totals, the state, and the goroutines waiting for them to change.
//
// mu is the queue's only lock, and guards its storage too. Methods whose names end
// in Locked need it held. The notifier, the callbacks, Config.Discard and the
// functions given to Process run without it.
//
// A call that changes anything releases the lock with [monitor.unlock], not
// mu.Unlock. That works out from the new totals which waiters can proceed, so the
// decision is made in one place and no method can forget a wake-up.
type monitor struct {
	mu mutex

	count, bytes, length int
	high, countLimit     int // the queue is full when bytes or count reaches these
	state                State
	mustWake             bool // unlock must take its slow path, wakeAndUnlock
	enqueued             bool // messages were added and the notifier has yet to be told
	throttled            bool // waiting producers stay blocked: set when full, cleared at the low watermark

	low, maxCount       int // the low watermark, and Config.MaxCount
	working, maxWorking int // running Process functions, and their limit

	waiting     [numRoles]waitList
	freeWaiters *waiter // unused waiters, linked by next, so that waiting does not allocate

	readable, writable chan struct{} // returned by Readable and Writable, and not yet closed; or nil
	afterRoom          list.List     // of func()
	watches            []*watch
	notifier           Notifier
	logger             *slog.Logger
}

func (m *monitor) setHigh(mark int) {
	m.high = mark
	m.countLimit = cmp.Or(m.maxCount, max(mark, DefaultWatermark))
}

func (m *monitor) full() bool { return m.bytes >= m.high || m.count >= m.countLimit }

func (m *monitor) refusesProducers() bool { return m.state >= Draining }

func (m *monitor) refusesConsumers() bool {
	return m.state == Deactivated || m.state == Draining && m.count == 0
}

func (m *monitor) canProduce() bool { return !m.refusesProducers() && !m.full() }
func (m *monitor) canConsume() bool { return m.count > 0 && m.state != Deactivated }

// checkReady returns a nil error if a call in role r can proceed now. Otherwise it
// returns the reason, and temporary says whether waiting could help.
func (m *monitor) checkReady(r role) (temporary bool, err error) {
	switch r {
	case producer:
		if m.refusesProducers() {
			return false, ErrClosed
		}
		if m.full() {
			return true, ErrFull
		}
	case drainer:
		if m.count > 0 {
			return m.state != Deactivated, ErrClosed
		}
	default:
		if m.refusesConsumers() {
			return false, ErrClosed
		}
		if m.count == 0 {
			return true, ErrEmpty
		}
		if r == worker && m.working >= m.maxWorking {
			return true, ErrBusy
		}
	}
	return false, nil
}

// awaitReadyLocked returns nil once a call in role r can proceed. It releases the
// lock while it waits, and always returns with the lock held.
func (m *monitor) awaitReadyLocked(ctx context.Context, mode waitMode, r role) error {
	temporary, err := m.checkReady(r)
	switch {
	case !temporary || mode == modeTry:
		return err
	case mode == modeForce:
		return nil
	}
	return m.waitLocked(ctx, r)
}

// unlock releases the lock, and wakes or calls back whoever can proceed after the
// changes made under it.
func (m *monitor) unlock() {
	if !m.mustWake {
		m.mu.Unlock()
		return
	}
	m.wakeAndUnlock()
}

// anyoneToWake reports whether the next change may have to wake a goroutine, close a
// channel or make a callback. A list whose first waiter has been woken does not
// count, because that waiter checks the queue again when it gets the lock.
func (m *monitor) anyoneToWake() bool {
	for r := range m.waiting {
		if w := m.waiting[r].first; w != nil && !w.woken {
			return true
		}
	}
	return m.notifier != nil || m.readable != nil || m.writable != nil || m.afterRoom.Len() > 0 || len(m.watches) > 0
}

// wakeAndUnlock is the slow path of unlock. It wakes the first waiter of each role
// that can proceed, releases the lock, and only then calls the user's notifier and
// callbacks, which may use the queue.
func (m *monitor) wakeAndUnlock() {
	if m.full() {
		m.throttled = true
	} else if m.bytes <= m.low {
		m.throttled = false
	}
	var callbacks []func()
	if !m.throttled || m.refusesProducers() {
		m.waiting[producer].wakeFirst()
		closeSignal(&m.writable)
		if m.afterRoom.Len() > 0 {
			callbacks = m.takeAfterRoom()
		}
	}

	switch {
	case m.refusesConsumers():
		m.endWaiters(consumer, ErrClosed)
		m.endWaiters(worker, ErrClosed)
		closeSignal(&m.readable)
	case m.count > 0:
		m.waiting[consumer].wakeFirst()
		if m.working < m.maxWorking {
			m.waiting[worker].wakeFirst()
		}
		closeSignal(&m.readable)
	}
	if m.count == 0 && m.waiting[drainer].first != nil {
		m.endWaiters(drainer, nil)
	}
	if len(m.watches) > 0 {
		callbacks = m.takeDueWatches(callbacks)
	}

	notifier, enqueued := m.notifier, m.enqueued
	m.enqueued = false
	m.mustWake = m.anyoneToWake()
	m.mu.Unlock()

	if enqueued && notifier != nil {
		m.notify(notifier)
	}
	for _, f := range callbacks {
		f()
	}
}
