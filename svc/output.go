package svc

import (
	"math"

	"github.com/goace/goace/internal/event/timerq"
	"github.com/goace/goace/msgblock"
)

// This file moves output from the send queue, through TLS, to the transport. All
// of it runs on the loop.

// writesPerTurn keeps a connection with much to send from holding up others.
const writesPerTurn = 4

// flush writes until the queue is empty or the transport has to wait.
func (c *Conn) flush() {
	if phase := c.state.phase(); (phase == phaseHalfClosed || phase == phaseBroken) && c.session().hasOutput() {
		// Answers to key updates can no longer be sent, and input waits while they pile up.
		c.session().protocolOutput().Release()
		c.schedule()
	}
	for range writesPerTurn {
		if c.pollTransfer(); c.outputInFlight() || !c.state.phase().mayWrite() {
			return
		}
		b := c.nextOutput()
		if b == nil {
			return
		}
		c.writing = true
		c.transport.write(b)
	}
	c.schedule()
}

// nextOutput returns the next bytes for the socket, or nil if there are none yet.
func (c *Conn) nextOutput() *msgblock.Block {
	s, limit := c.session(), math.MaxInt
	if s != nil {
		if b := s.protocolOutput(); b != nil || !s.secure() {
			if s.protocolInFlight = b.TotalLen(); b != nil && c.in.backlogged {
				c.schedule() // input may have been waiting for this output to leave
			}
			return b
		}
		limit = scratchSize
	}
	plain := c.nextPlain(limit)
	if plain == nil {
		return nil
	}
	c.noteOutput()
	if s == nil {
		return plain
	}
	records, err := s.encrypt(plain, c.loop.scratch)
	if c.release(plain); err != nil {
		c.closeNow(err)
	}
	return records
}

// nextPlain takes bytes from the queue, or works on the barrier in front of them.
func (c *Conn) nextPlain(limit int) *msgblock.Block {
	cfg := &c.cfg.Conn
	bufferSize := cfg.BufferSize
	if phase := c.state.phase(); phase == phaseEndingOutput || phase == phaseClosing {
		bufferSize = 0
	}
	next := c.out.take(limit, bufferSize)
	switch {
	case next.barrier != nil && next.barrier.file != nil:
		return c.nextOfFile(next.barrier.file)
	case next.barrier != nil && next.barrier.checkpoint != nil:
		c.reachCheckpoint(next.barrier.checkpoint)
	case next.barrier != nil:
		c.beginUpgrade(next.barrier.tls)
	case cfg.BufferDelay == 0:
	case !next.heldBack:
		c.needTimeouts().flushBy = 0
	case c.needTimeouts().flushBy == 0:
		c.timeouts().flushBy = timerq.Add(c.loop.clock.Now(), cfg.BufferDelay)
	}
	return next.bytes
}

// wrote hears from the transport that the kernel took n bytes, and whether those
// were the last that the transport had been given.
func (c *Conn) wrote(n int, last bool) {
	c.writing, c.socketFull = !last, false
	c.countOutput(int64(n), c.loop.meter.tick)
	c.noteWritten(int64(n))
	if s := c.session(); s != nil {
		// Plain bytes count as sent only once all their TLS records are written.
		if s.protocolInFlight = max(s.protocolInFlight-n, 0); !last {
			return
		}
		n = s.recordsWritten()
	}
	c.loop.counters.queued.Add(int64(-n))
	c.out.wrote(n)
}

// notifyWritten makes the calls that written output has made due.
func (c *Conn) notifyWritten() {
	if !c.out.is(queueNotices | queueCongested) {
		return
	}
	written, _ := c.out.takeNotices(false)
	c.notify(written, nil)
	if c.out.drained(&c.cfg.Conn) {
		if m := c.member(); m != nil {
			m.lag.restart() // now, as HandleDrain may congest the queue again
		}
		c.wakeWaiters()
		c.callHandler(Handler.HandleDrain)
		c.schedule()
	}
}

func (c *Conn) notify(notices []notice, err error) {
	if len(notices) == 0 {
		return
	}
	defer c.loop.inCallback.Store(c.loop.inCallback.Swap(c))
	for _, n := range notices {
		c.guard(func() { n.done(err) })
	}
}

func (c *Conn) wakeWaiters() {
	for _, f := range c.out.takeWaiters() {
		c.guard(f)
	}
}

// release frees a chain of the user's blocks one view at a time, so that a hook
// that panics does not lose the rest.
func (c *Conn) release(chain *msgblock.Block) {
	for chain != nil {
		view := chain
		chain = view.Next()
		view.SetNext(nil)
		c.guard(view.Release)
	}
}

// outputInFlight reports whether the kernel has yet to take something that it was offered.
func (c *Conn) outputInFlight() bool { return c.writing || c.transfer() != nil }

// outputBlocked reports whether queued bytes wait for something other than the loop:
// for the peer to read, for a file ahead of them, or for a handshake.
func (c *Conn) outputBlocked() bool {
	if c.writing && !c.socketFull {
		// io_uring does not say whether a write has found the socket full.
		_, writable := c.socket().Ready()
		c.socketFull = !writable
	}
	return c.socketFull || c.session().handshaking() || c.out.atBarrier()
}
