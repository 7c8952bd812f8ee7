package svc

import (
	"math"
	"sync/atomic"
)

// This file measures what a connection keeps in memory, for the statistics and the budget.

// A gauge is a number of bytes, up to 2 GiB, that is part of a total. Its methods return the
// change for the caller to add to that. Any goroutine may use it.
type gauge struct{ bytes atomic.Int32 } // negative once it has ended

func (g *gauge) load() int64 { return int64(max(g.bytes.Load(), 0)) }

func (g *gauge) set(bytes int) (change int64) {
	to := int32(min(bytes, math.MaxInt32))
	for {
		from := g.bytes.Load()
		if from < 0 || from == to {
			return 0
		}
		if g.bytes.CompareAndSwap(from, to) {
			return int64(to - from)
		}
	}
}

// end makes the gauge zero for good.
func (g *gauge) end() (change int64) { return -int64(max(g.bytes.Swap(-1), 0)) }

// memoryUse is what a connection kept when its loop last advanced it. Input that waits for
// another goroutine shrinks without the loop, so that has a gauge of its own in coldParts.
type memoryUse struct {
	held    gauge // input
	charged gauge // that and the rest of what the budget counts
}

// SetUnfinished is for a handler that finds its own message boundaries. It says that the
// handler keeps n bytes of a message that has not arrived in full. They count as
// [ConnStats.Held] and against [Config.MemoryBudget], and [ConnConfig.FrameTimeout] runs until
// a call with zero, so make one whenever a message ends. Only the connection's callbacks may call it.
func (c *Conn) SetUnfinished(n int) {
	if n > 0 {
		c.needCold().unfinished = int32(min(n, math.MaxInt32))
		c.schedule()
	} else if cold := c.cold.Load(); cold != nil && cold.unfinished != 0 {
		cold.unfinished = 0
		c.noteFrameEnd()
		c.schedule()
	}
}

// measure comes at the end of an advance. cold may be nil.
func (c *Conn) measure(cold *coldParts) {
	held := c.in.held() + c.in.inDecoder()
	if cold != nil {
		encrypted, _ := cold.tls.Load().backlog()
		held += encrypted + int(cold.unfinished)
	}
	if change := c.memory.held.set(held); change != 0 {
		c.loop.counters.held.Add(change)
	}
	if b := c.loop.engine.budget; b != nil {
		c.charge(b)
	}
}

// setWaiting records the input that waits for Workers or for a NetConn's reader. Any goroutine
// may call it.
func (c *Conn) setWaiting(bytes int) {
	if bytes > 0 || c.cold.Load() != nil {
		c.countWaiting(c.needCold().waiting.set(bytes))
	}
}

func (c *Conn) countWaiting(change int64) {
	if change == 0 {
		return
	}
	c.loop.counters.held.Add(change)
	if b := c.loop.engine.budget; b != nil {
		b.used.Add(change)
	}
}

func (c *Conn) waitingBytes() int64 {
	if cold := c.cold.Load(); cold != nil {
		return cold.waiting.load()
	}
	return 0
}

// stopCounting takes the connection out of the totals for good. Any goroutine may call it, once
// the connection is sure to close.
func (c *Conn) stopCounting() {
	if cold := c.cold.Load(); cold != nil {
		c.countWaiting(cold.waiting.end())
	}
	c.loop.counters.held.Add(c.memory.held.end())
	if b := c.loop.engine.budget; b != nil {
		b.used.Add(c.memory.charged.end())
	}
}
