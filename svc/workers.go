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

// NewWorkers starts n workers, or GOMAXPROCS of them if n is zero. handle is like
// HandleInput, but may block; its context ends with [Workers.Close]. NewWorkers
// panics if handle is nil or n is negative.
func NewWorkers(n int, handle func(ctx context.Context, c *Conn, b *msgblock.Block) error) *Workers {
	if handle == nil {
		panic("svc: NewWorkers with a nil function")
	}
	w := &Workers{handle: handle}
	// A connection is queued at most once, which bounds the pool.
	w.pool = task.NewPool(n, w.serve, task.PoolConfig[*Conn]{Limit: msgqueue.Unbounded, Discard: closeUnserved})
	return w
}

// Submit queues b for a worker, and is meant as the body of HandleInput. It never
// waits, and consumes b even if it fails, with [ErrClosed]. If the workers have
// stopped, the connection is closed with [task.ErrClosed].
func (w *Workers) Submit(c *Conn, b *msgblock.Block) error {
	cold := c.needCold()
	cold.mu.Lock()
	if c.state.closing() || c.in.is(upgrading) {
		cold.mu.Unlock()
		b.Release()
		if !c.state.closing() {
			c.closeNow(ErrEarlyInput) // a worker called StartTLS while b was on its way
		}
		return c.describe("submit for", ErrClosed)
	}
	wasIdle := cold.mailbox.add(b, w)
	c.setWaiting(cold.mailbox.load)
	if cold.mailbox.load >= c.cfg.Conn.HighWater {
		c.in.set(mailboxFull)
	}
	cold.mu.Unlock()
	if wasIdle {
		w.schedule(c)
	}
	return nil
}

// Shutdown stops the workers once they have no queued connection, and waits for
// them. Call it after the engine's. If ctx ends first, it closes them.
func (w *Workers) Shutdown(ctx context.Context) error { return w.pool.Shutdown(ctx) }

// Close ends the workers' context and closes the connections that have messages
// waiting, a congested one when it drains. It does not wait, and may be repeated.
func (w *Workers) Close() { w.pool.Close() }

// Wait waits until the workers have stopped, after Shutdown or Close. The only error is ctx's.
func (w *Workers) Wait(ctx context.Context) error { return w.pool.Wait(ctx) }

func (w *Workers) schedule(c *Conn) {
	if _, err := w.pool.ForceSubmit(c); err != nil {
		closeUnserved(c)
	}
}

// closeUnserved closes a connection whose workers have stopped, and drops its messages.
func closeUnserved(c *Conn) {
	c.closeFor(task.ErrClosed)
	c.firstMessage(nil)
}

func (w *Workers) serve(ctx context.Context, c *Conn) error {
	for turn := 0; ; turn++ {
		taker := w
		if turn == messagesPerTurn || c.out.congested() || ctx.Err() != nil {
			taker = nil // the connection goes back to a pool, with its next message
		}
		m := c.firstMessage(taker)
		switch {
		case m.workers == nil:
		case m.workers == taker:
			c.callOffLoop(func() error { return w.handle(ctx, c, m.block) })
			continue
		case !c.out.afterRoom(func() { m.workers.schedule(c) }):
			m.workers.schedule(c)
		}
		return nil
	}
}

// workersActive reports whether Workers have messages of the connection's to finish.
func (c *Conn) workersActive() bool {
	cold := c.cold.Load()
	return cold != nil && cold.mailbox.active()
}

// firstMessage is mailbox.first, and lets input go on when there is room for it.
// A connection that is closing has no messages.
func (c *Conn) firstMessage(taker *Workers) queuedMessage {
	cold := c.needCold()
	cold.mu.Lock()
	var dropped []queuedMessage
	if c.state.closing() {
		dropped = cold.mailbox.takeAll()
	}
	m := cold.mailbox.first(taker)
	c.setWaiting(cold.mailbox.load)
	hasRoom := c.in.is(mailboxFull) && cold.mailbox.load <= c.cfg.Conn.LowWater
	if hasRoom {
		c.in.clear(mailboxFull)
	}
	cold.mu.Unlock()
	for _, d := range dropped {
		d.block.Release()
	}
	if hasRoom || m.workers == nil {
		c.schedule()
	}
	return m
}

// dropMessages frees the waiting messages of a connection that has closed. It may be long
// before a worker comes to them, and the budget no longer counts them.
func (c *Conn) dropMessages(cold *coldParts) {
	cold.mu.Lock()
	dropped := cold.mailbox.takeAll()
	cold.mu.Unlock()
	for _, d := range dropped {
		c.release(d.block)
	}
}
