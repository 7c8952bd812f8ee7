package svc

import (
	"io"

	"github.com/goace/goace/msgblock"
)

// inputsPerTurn keeps a block of tiny frames from holding up other connections.
const inputsPerTurn = 4096

// Pause holds input back until a matching Resume; calls nest. From another
// goroutine, one HandleInput that was starting may still run. The peer's end of
// file waits too, and a reset may go unnoticed meanwhile.
func (c *Conn) Pause() {
	c.mu.Lock()
	c.extra().pauses++
	c.mark(paused)
	c.mu.Unlock()
	c.set(0)
}

// Resume undoes one Pause, if there is one.
func (c *Conn) Resume() {
	c.mu.Lock()
	x := c.extra()
	if x.pauses = max(x.pauses-1, 0); x.pauses == 0 {
		c.unset(paused)
	}
	c.mu.Unlock()
	c.set(0)
}

// Peek returns the first bytes of a connection that opened after a first read,
// and which HandleInput will still be given. Only HandleOpen may call it, and
// must not keep the result. Calling [Conn.StartTLS] there makes them the start of
// the handshake, so one port can serve TLS and plain clients.
func (c *Conn) Peek() []byte {
	if x := c.rare.Load(); x != nil {
		return x.held.Front()
	}
	return nil
}

// accepting reports whether the handler may be given input now.
func (c *Conn) accepting() bool {
	f := flag(c.flags.Load())
	if f&(paused|overworked|upgrading|shutdownDue|closing) != 0 || f&(congested|keepReading) == congested || !c.opened {
		return false
	}
	return f&secure == 0 || !c.session().clogged()
}

// discarding reports whether input is read only so that closing sends no reset.
func (c *Conn) discarding() bool { return c.is(closing) && !c.handshaking() && !c.upgradeDue() }

// wantsInput reports whether the socket should be read.
func (c *Conn) wantsInput() bool {
	switch {
	case c.peerEnded || c.finished:
		return false
	case c.handshaking():
		return !c.session().clogged()
	case c.is(closing):
		return !c.upgradeDue()
	case !c.opened:
		return c.extra().held.Len() == 0
	}
	return c.accepting() && !c.backlogged && !c.inputEnded
}

func (c *Conn) chooseReading() {
	reading := c.wantsInput()
	if reading == c.reading {
		return
	}
	if c.reading = reading; reading {
		c.noteInput() // time spent paused is not the peer's fault
	} else if !c.peerEnded && !c.inputEnded {
		c.loop.counters.pauses.Add(1)
	}
}

// received takes bytes from the transport.
func (c *Conn) received(b *msgblock.Block) {
	c.loop.counters.bytesIn.Add(int64(b.Len()))
	if c.rare.Load() == nil && c.accepting() {
		c.call(func() error { return c.handler.HandleInput(c, b) })
		return
	}
	if c.finished || c.discarding() {
		b.Release()
		return
	}
	c.noteInput()
	if c.session() != nil {
		c.pump().Feed(b)
	} else {
		c.extra().held.Add(b).Release()
	}
	c.deliver()
}

func (c *Conn) receivedEOF() {
	c.peerEnded, c.backlogged = true, true
	if s := c.session(); s != nil && !s.failed && !c.finished {
		c.pump().End()
	}
}

// deliver gives the handler what input it will take, and then the end of it.
func (c *Conn) deliver() {
	defer c.recover() // from a split function too
	c.backlogged = true
	for range inputsPerTurn {
		if !c.accepting() {
			return
		}
		b, err := c.nextInput()
		if b == nil {
			if c.backlogged = err != nil && c.is(working); err != nil && !c.backlogged {
				c.endInput(err)
			}
			return
		}
		if c.is(broken) {
			c.noteInput() // lingering counts from here
		}
		if err := c.handler.HandleInput(c, b); err != nil {
			c.closeFor(err)
		}
	}
	c.set(0)
}

func (c *Conn) endInput(err error) {
	if c.inputEnded {
		return
	}
	if c.inputEnded = true; err == io.EOF && !c.is(broken) { //nolint:errorlint // a wrapped one is a failure
		c.signal(Handler.HandleEOF)
	} else {
		c.closeFor(err)
	}
}

// nextInput returns the next block or frame, or else why none will ever come, or
// else nothing. It repeats an error.
func (c *Conn) nextInput() (*msgblock.Block, error) {
	x := c.rare.Load()
	if x == nil || x.decoder == nil {
		return c.nextBytes()
	}
	for {
		if frame, err := x.decoder.Next(); frame != nil || err != nil {
			return frame, err
		}
		switch b, err := c.nextBytes(); {
		case b != nil:
			x.decoder.Feed(b)
		case err == io.EOF: //nolint:errorlint // a wrapped one is a failure
			x.decoder.End()
			return x.decoder.Next()
		default:
			return nil, err
		}
	}
}

func (c *Conn) nextBytes() (*msgblock.Block, error) {
	if x := c.rare.Load(); x != nil && x.held.Len() > 0 {
		return x.held.TakeFront(), nil
	}
	switch {
	case c.is(secure):
		return c.decrypt()
	case c.peerEnded:
		return nil, io.EOF
	}
	return nil, nil
}

// readFirst reports whether the connection may open.
func (c *Conn) readFirst() bool {
	x := c.extra()
	if x.held.Len() > 0 {
		return true
	}
	if c.is(closing) {
		return false
	}
	b, err := c.nextBytes()
	if err != nil {
		c.closeFor(err)
	}
	x.held.Add(b).Release()
	return b != nil
}
