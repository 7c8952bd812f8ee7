package svc

import (
	"context"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
	"github.com/goace/goace/task"
)

// messagesPerTurn keeps one connection from holding a worker while others wait.
const messagesPerTurn = 16

// Workers is a [task.Pool] for the messages of connections. Each connection's are
// handled one at a time and in order, so its replies are in order too.
//
// Input pauses while a connection's waiting messages are above its high
// watermark, and they wait while it is congested. HandleEOF and HandleShutdown
// come only when all have been handled. Those of a connection that is closing
// are dropped, and HandleClose may overlap the one in progress.
type Workers struct {
	pool   *task.Pool[*Conn]
	handle func(ctx context.Context, c *Conn, b *msgblock.Block) error
}

// A mailbox is a connection's waiting messages. While the flag working is set,
// the connection is in a pool, on a worker, or waiting for room.
type mailbox struct {
	letters []letter
	next    int
	load    int
}

func (m *mailbox) waiting() bool { return m.next < len(m.letters) }

type letter struct {
	block   *msgblock.Block
	workers *Workers
	load    int
}

// NewWorkers starts n workers, or GOMAXPROCS of them if n is zero. handle is like
// HandleInput, but may block; its context ends with [Workers.Close]. NewWorkers
// panics if handle is nil or n is negative.
func NewWorkers(n int, handle func(ctx context.Context, c *Conn, b *msgblock.Block) error) *Workers {
	if handle == nil {
		panic("svc: NewWorkers with a nil function")
	}
	w := &Workers{handle: handle}
	// A connection is queued at most once, which bounds the pool.
	w.pool = task.NewPool(n, w.serve, task.PoolConfig[*Conn]{Limit: msgqueue.Unbounded, Discard: dismiss})
	return w
}

// Submit queues b for a worker, and is meant as the body of HandleInput. It never
// waits, and consumes b even if it fails, with [ErrClosed]. If the workers have
// stopped, the connection is closed with [task.ErrClosed].
func (w *Workers) Submit(c *Conn, b *msgblock.Block) error {
	load := weigh(b)
	c.mu.Lock()
	if c.is(closing | upgrading) {
		c.mu.Unlock()
		b.Release()
		if !c.is(closing) {
			c.abort(ErrEarlyInput) // a worker called StartTLS while b was on its way
		}
		return c.describe("submit for", ErrClosed)
	}
	m, idle := &c.extra().mailbox, !c.is(working)
	if m.next > len(m.letters)/2 {
		n := copy(m.letters, m.letters[m.next:])
		clear(m.letters[n:])
		m.letters, m.next = m.letters[:n], 0
	}
	m.letters = append(m.letters, letter{b, w, load})
	if m.load += load; m.load >= c.cfg.Conn.HighWater {
		c.mark(overworked)
	}
	c.mark(working)
	c.mu.Unlock()
	if idle {
		w.schedule(c)
	}
	return nil
}

// weigh estimates the memory that a waiting message keeps alive.
func weigh(b *msgblock.Block) int {
	const overhead, sharers = 256, 32
	load := overhead
	for ; b != nil; b = b.Next() {
		spare := b.Capacity() - b.Len()
		if b.Refs() > 1 {
			spare /= sharers // a frame's neighbours count for the rest
		}
		load += b.Len() + spare
	}
	return load
}

// Shutdown stops the workers once they have no queued connection, and waits for
// them. Call it after the engine's. If ctx ends first, it closes them.
func (w *Workers) Shutdown(ctx context.Context) error { return w.pool.Shutdown(ctx) }

// Close ends the workers' context and closes the connections that have messages
// waiting, a congested one when it drains. It does not wait, and may be repeated.
func (w *Workers) Close() { w.pool.Close() }

func (w *Workers) schedule(c *Conn) {
	if _, err := w.pool.ForceSubmit(c); err != nil {
		dismiss(c)
	}
}

func dismiss(c *Conn) {
	c.closeFor(task.ErrClosed)
	c.nextLetter(nil, false)
}

func (w *Workers) serve(ctx context.Context, c *Conn) error {
	for turn := 0; ; turn++ {
		stay := turn < messagesPerTurn && !c.is(congested) && ctx.Err() == nil
		l := c.nextLetter(w, stay)
		switch {
		case l.workers == nil:
		case l.workers == w && stay:
			c.call(func() error { return w.handle(ctx, c, l.block) })
			continue
		case !c.afterRoom(func() { l.workers.schedule(c) }):
			l.workers.schedule(c)
		}
		return nil
	}
}

// nextLetter returns the first letter, and removes it if take is set and it is
// for w. If there is none, the connection has stopped working.
func (c *Conn) nextLetter(w *Workers, take bool) (l letter) {
	c.mu.Lock()
	m := &c.extra().mailbox
	var dropped []letter
	if c.is(closing) {
		dropped, *m = m.letters[m.next:], mailbox{}
	}
	var over flag
	if !m.waiting() {
		m.letters, m.next, over = m.letters[:0], 0, working|overworked
	} else if l = m.letters[m.next]; take && l.workers == w {
		m.letters[m.next] = letter{}
		m.next++
		if m.load -= l.load; m.load <= c.cfg.Conn.LowWater && c.is(overworked) {
			over = overworked
		}
	}
	c.unset(over)
	c.mu.Unlock()
	for _, d := range dropped {
		d.block.Release()
	}
	if over != 0 {
		c.set(0)
	}
	return l
}
