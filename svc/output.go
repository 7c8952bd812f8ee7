package svc

import (
	"github.com/goace/goace/internal/timerq"
	"github.com/goace/goace/msgblock"
)

// writesPerTurn keeps a connection with much to send from holding up others.
const writesPerTurn = 4

// A barrier is something other than bytes that has its place in the output: a
// file, or else the start of TLS.
type barrier struct {
	at   int64
	file *fileSource
	tls  *session
}

// flush writes until the queue is empty or the socket is full.
func (c *Conn) flush() {
	for range writesPerTurn {
		if c.writing || c.is(aborting|broken) || c.wire == nil && !c.refill() {
			return
		}
		c.transport.write()
	}
	c.set(0)
}

// refill puts the next bytes on the empty wire, and reports whether there were any.
func (c *Conn) refill() bool {
	s := c.session()
	if s != nil {
		if c.wire = c.protocolOutput(s); c.wire != nil || !c.is(secure) {
			return c.wire != nil
		}
	}
	plain, n, next := c.take(s != nil)
	switch {
	case next == nil:
	case next.file != nil:
		plain = c.nextChunk(next)
		n = plain.TotalLen()
	default:
		c.beginUpgrade(next.tls)
	}
	if plain == nil {
		return false
	}
	if c.wire = plain; s != nil {
		c.wire, s.owed = c.encrypt(plain), n
	}
	c.noteOutput()
	return c.wire != nil
}

// take removes the bytes that may be sent now, or else returns the barrier that
// the output has come to, if any.
func (c *Conn) take(encrypted bool) (plain *msgblock.Block, n int, reached *barrier) {
	c.mu.Lock()
	defer c.mu.Unlock()
	n = c.pending.Len()
	if x := c.rare.Load(); x != nil && len(x.barriers) > 0 {
		next := x.barriers[0]
		if next.at <= c.sent {
			return nil, 0, next
		}
		n = int(next.at - c.sent)
	} else if n == 0 || c.bufferingLocked() {
		return nil, 0, nil
	}
	if encrypted {
		n = min(n, scratchSize)
	}
	plain = c.pending.Take(n)
	if c.pending.Len() == 0 && c.is(flushing) {
		c.unset(flushing)
	}
	return plain, n, nil
}

func (c *Conn) passBarrier() {
	c.mu.Lock()
	defer c.mu.Unlock()
	x := c.extra()
	x.barriers[0], x.barriers = nil, x.barriers[1:]
}

// bufferingLocked reports whether pending bytes are to be held back.
func (c *Conn) bufferingLocked() bool {
	cfg := &c.cfg.Conn
	if cfg.BufferSize == 0 {
		return false
	}
	k := &c.extra().clock
	if c.pending.Len() >= cfg.BufferSize || c.is(flushing|congested|closing|endingOutput) {
		c.mark(flushing)
		k.flushBy = 0
		return false
	}
	if cfg.BufferDelay > 0 && k.flushBy == 0 {
		k.flushBy = timerq.Add(timerq.Now(), cfg.BufferDelay)
	}
	return true
}

// wrote hears from the transport that the kernel took n bytes, leaving rest.
func (c *Conn) wrote(n int, rest *msgblock.Block) {
	if c.wire = rest; n == 0 {
		return
	}
	c.loop.counters.bytesOut.Add(int64(n))
	c.noteOutput()
	switch s := c.session(); {
	case s == nil:
	case rest == nil:
		n, s.owed = s.owed, 0
	default:
		return // part of a record is worth nothing
	}
	c.loop.counters.queued.Add(int64(-n))
	c.mu.Lock()
	c.sent += int64(n)
	c.load -= n
	c.mu.Unlock()
}

// announce makes the calls that written output has made due.
func (c *Conn) announce() {
	x := c.rare.Load()
	if x != nil {
		for _, n := range c.takeNotices(x, c.sent) {
			c.guard(func() { n.done(nil) })
		}
	}
	if !c.is(congested) {
		return
	}
	c.mu.Lock()
	drained := c.load <= c.cfg.Conn.LowWater
	if drained {
		c.unset(congested)
	}
	c.mu.Unlock()
	if drained {
		c.offerRoom()
		c.signal(Handler.HandleDrain)
		c.set(0)
	}
}

func (c *Conn) takeNotices(x *extra, upTo int64) []notice {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := 0
	for n < len(x.notices) && x.notices[n].at <= upTo {
		n++
	}
	due := x.notices[:n]
	if x.notices = x.notices[n:]; len(x.notices) == 0 {
		x.notices = nil
	}
	c.load -= n * noticeLoad
	return due
}

func (c *Conn) offerRoom() {
	c.mu.Lock()
	x := c.rare.Load()
	var waiting []func()
	if x != nil {
		x.wakeSendersLocked()
		waiting, x.onRoom = x.onRoom, nil
	}
	c.mu.Unlock()
	for _, f := range waiting {
		c.guard(f)
	}
}

// stalled reports whether the kernel has yet to take something that it was offered.
func (c *Conn) stalled() bool { return c.wire != nil || c.writing }
