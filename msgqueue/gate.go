package msgqueue

import (
	"cmp"
	"container/list"
	"context"
	"log/slog"
)

// A role is what a call needs of the queue before it can go on.
type role uint8

const (
	producer role = iota // room
	consumer             // a message
	worker               // a message, and a place under MaxConsumers
	drainer              // an empty queue
	roles
)

// patience is what a call does when the queue is not ready for it.
type patience uint8

const (
	wait patience = iota
	fail
	force // go on regardless
)

// A gate is the part of a queue that does not depend on the message type: the
// lock, the totals, the state, and everyone waiting for them to change.
//
// A call that changes anything leaves through unlock, which works out from the
// new totals who can go on. No call site chooses whom to wake, so none can
// lose a wake-up.
type gate struct {
	mu mutex

	count, bytes, length int
	high, countLimit     int
	state                State
	watched              bool // unlock may have someone to tell
	enqueued             bool // the holder of the lock has added messages
	choked               bool // the queue has been full, and not since down to low

	low, maxCount       int
	working, maxWorking int

	waiting [roles]waitList
	idle    *waiter // records for reuse, linked by next

	readable, writable chan struct{} // not nil while someone may be selecting
	afterRoom          list.List     // of func()
	notifier           Notifier
	logger             *slog.Logger
}

func (g *gate) setHigh(mark int) {
	g.high = mark
	g.countLimit = cmp.Or(g.maxCount, max(mark, DefaultWatermark))
}

func (g *gate) full() bool { return g.bytes >= g.high || g.count >= g.countLimit }

func (g *gate) refusesProducers() bool { return g.state >= Draining }

func (g *gate) refusesConsumers() bool {
	return g.state == Deactivated || g.state == Draining && g.count == 0
}

func (g *gate) canProduce() bool { return !g.refusesProducers() && !g.full() }
func (g *gate) canConsume() bool { return g.count > 0 && g.state != Deactivated }

// obstacle returns why a call in role r cannot go on now, if it cannot, and
// whether waiting could help.
func (g *gate) obstacle(r role) (temporary bool, err error) {
	switch r {
	case producer:
		if g.refusesProducers() {
			return false, ErrClosed
		}
		if g.full() {
			return true, ErrFull
		}
	case drainer:
		if g.count > 0 {
			return g.state != Deactivated, ErrClosed
		}
	default:
		if g.refusesConsumers() {
			return false, ErrClosed
		}
		if g.count == 0 {
			return true, ErrEmpty
		}
		if r == worker && g.working >= g.maxWorking {
			return true, ErrBusy
		}
	}
	return false, nil
}

// admitLocked returns nil once a call in role r can go on. It gives up the
// lock while it waits.
func (g *gate) admitLocked(ctx context.Context, p patience, r role) error {
	temporary, err := g.obstacle(r)
	switch {
	case !temporary || p == fail:
		return err
	case p == force:
		return nil
	}
	return g.waitLocked(ctx, r)
}

// unlock gives up the lock and tells everyone whom the holder's changes
// concern.
func (g *gate) unlock() {
	if !g.watched {
		g.mu.Unlock()
		return
	}
	g.announce()
}

// hasWatchers reports whether anyone relies on being told of the next change.
// A list whose first waiter has been woken does not: that waiter will look.
func (g *gate) hasWatchers() bool {
	for r := range g.waiting {
		if w := g.waiting[r].first; w != nil && !w.woken {
			return true
		}
	}
	return g.notifier != nil || g.readable != nil || g.writable != nil || g.afterRoom.Len() > 0
}

func (g *gate) announce() {
	if g.full() {
		g.choked = true
	} else if g.bytes <= g.low {
		g.choked = false
	}
	var callbacks []func()
	if !g.choked || g.refusesProducers() {
		g.waiting[producer].wakeFirst()
		closeSignal(&g.writable)
		if g.afterRoom.Len() > 0 {
			callbacks = g.takeAfterRoom()
		}
	}

	switch {
	case g.refusesConsumers():
		g.dismiss(consumer, ErrClosed)
		g.dismiss(worker, ErrClosed)
		closeSignal(&g.readable)
	case g.count > 0:
		g.waiting[consumer].wakeFirst()
		if g.working < g.maxWorking {
			g.waiting[worker].wakeFirst()
		}
		closeSignal(&g.readable)
	}
	if g.count == 0 && g.waiting[drainer].first != nil {
		g.dismiss(drainer, nil)
	}

	notifier, enqueued := g.notifier, g.enqueued
	g.enqueued = false
	g.watched = g.hasWatchers()
	g.mu.Unlock()

	if enqueued && notifier != nil {
		g.notify(notifier)
	}
	for _, f := range callbacks {
		f()
	}
}
