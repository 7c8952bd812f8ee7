package svc

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
)

// A budget is an engine's [Config.MemoryBudget]. Each loop charges its connections to it, and
// the loop that finds it exceeded closes the largest of all loops.
type budget struct {
	limit int64
	used  atomic.Int64

	// enforcing is held while connections are chosen and closed. It comes before all other locks.
	enforcing sync.Mutex
}

// charge brings the connection's part of the budget up to date, on the loop.
func (c *Conn) charge(b *budget) {
	input := int(c.memory.held.load()) + c.in.reserved()
	bytes := input + c.out.load()
	if c.writing && !c.socketFull {
		// io_uring has yet to try the write. If it counted now, one message to a large group
		// would count for every healthy member. A backlog that was charged before stays so.
		bytes = max(input, min(bytes, int(c.memory.charged.load())))
		c.loop.unsettled = append(c.loop.unsettled, c)
	}
	if change := c.memory.charged.set(bytes); change != 0 {
		b.used.Add(change)
	}
	for b.used.Load() > b.limit {
		// Other loops do not wait for this one, so it answers for what they charge meanwhile.
		if !b.enforce(c.loop.engine) {
			return
		}
	}
}

// settleWrites charges the output of the last round that the kernel has not taken.
func (l *Loop) settleWrites() {
	if len(l.unsettled) == 0 {
		return
	}
	// No connection joins the list meanwhile, since those that are charged have a full socket.
	for _, c := range l.unsettled {
		if c.writing && c.state.phase() < phaseStopping {
			if c.outputBlocked(); c.socketFull {
				c.charge(l.engine.budget)
			}
		}
	}
	l.unsettled = emptied(l.unsettled)
}

// enforce closes the largest connections. It frees an eighth of the budget more than it must,
// so that it seldom has to look at them all. It reports whether it closed any.
func (b *budget) enforce(e *Engine) (closed bool) {
	if !b.enforcing.TryLock() {
		return false
	}
	defer b.enforcing.Unlock()
	if b.used.Load() <= b.limit {
		return false
	}
	type holder struct {
		conn  *Conn
		bytes int64
	}
	var holders []holder
	var total int64
	for _, c := range e.Conns() {
		if bytes := c.memory.charged.load() + c.waitingBytes(); bytes > 0 {
			holders, total = append(holders, holder{c, bytes}), total+bytes
		}
	}
	slices.SortFunc(holders, func(x, y holder) int { return cmp.Compare(y.bytes, x.bytes) })
	for _, h := range holders {
		if total <= b.limit-b.limit/8 {
			break
		}
		total, closed = total-h.bytes, true
		h.conn.abortWithReset(fmt.Errorf("%w: the connection kept %d bytes of the %d allowed for all", ErrMemoryBudget, h.bytes, b.limit))
		h.conn.stopCounting() // now, so that no other connection is closed for the same bytes
	}
	return closed
}
