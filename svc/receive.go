package svc

import (
	"github.com/goace/goace/internal/buf/chunk"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/msgblock"
)

// This file decides when a connection reads, and takes what it has read. Apart from
// Pause and Resume, it runs on the loop.

// readBuffers are what loops read into.
var readBuffers = chunk.NewPool(inputShare)

// Pause holds input back until a matching Resume; calls nest. From another
// goroutine, one HandleInput or HandleMessage that was starting may still run. The
// peer's end of file waits too, and a reset may go unnoticed meanwhile.
func (c *Conn) Pause() {
	c.in.pause()
	c.schedule()
}

// Resume undoes one Pause, if there is one.
func (c *Conn) Resume() {
	c.in.resume()
	c.schedule()
}

// Peek returns the first bytes of a connection that opened after a first read,
// and which the handler will still be given. Only HandleOpen may call it, and
// must not keep the result. Calling [Conn.StartTLS] there makes them the start of
// the handshake, so one port can serve TLS and plain clients.
func (c *Conn) Peek() []byte { return c.in.peek() }

// acceptsMessage reports whether the handler of an open connection may be given a
// message now.
func (c *Conn) acceptsMessage() bool { return c.in.flowing(c.out.congested()) && !c.state.closing() }

// canContinueBatch implies acceptsMessage, and that a Writer's batch may stay open. It is cheap
// enough to ask between any two messages. It relies on the send queue closing before the phase changes.
func (c *Conn) canContinueBatch() bool {
	return uint32(c.in.loadFlags()&holdsInput)|uint32(c.out.loadFlags()&(queueCongested|queueClosed|batchOvertaken)) == 0
}

// acceptsInput reports whether more input may be decrypted, decoded and delivered now.
func (c *Conn) acceptsInput() bool {
	s := c.session()
	return c.opened && c.acceptsMessage() && (s == nil || !s.overloaded())
}

// wantsInput reports whether the socket should be read.
func (c *Conn) wantsInput() bool {
	switch phase, s := c.state.phase(), c.session(); {
	case c.in.is(peerEnded) || phase >= phaseStopping:
		return false
	case s.handshaking() && !c.awaitsProxyHeader():
		return !s.overloaded()
	case phase.closing():
		return !c.upgradeDue() // it is discarded, so that closing sends no reset
	case !c.opened:
		return c.in.held() == 0
	}
	return c.acceptsInput() && !c.in.backlogged && !c.in.is(inputEnded)
}

// backlog returns the bytes that have been read, and that wait to be decrypted or decoded.
func (c *Conn) backlog() int {
	encrypted, _ := c.session().backlog()
	return c.in.held() + encrypted
}

func (c *Conn) chooseReading() {
	reading := c.wantsInput()
	if reading == c.reading {
		return
	}
	if c.reading = reading; reading {
		c.noteInput() // time spent paused is not the peer's fault
	} else if !c.in.is(peerEnded | inputEnded | awaitsRound) {
		c.loop.counters.pauses.Add(1)
	}
}

// afterRead takes the result of a read into the loop's buffer.
func (c *Conn) afterRead(n int, err error) {
	switch {
	case n > 0:
		c.received(piece{bytes: c.loop.readBuffer.Bytes[:n], inReadBuffer: true})
	case err == nil:
		c.receivedEOF()
	case !sock.ShouldRetry(err) && !sock.IsOutOfMemory(err):
		c.readFailed(err)
	}
}

// A piece is input that is not yet cut into messages. Without a block, its bytes are
// in a buffer of the loop's, which the next read or decryption overwrites.
type piece struct {
	bytes        []byte
	block        *msgblock.Block
	inReadBuffer bool
}

func pieceOf(b *msgblock.Block) piece { return piece{bytes: b.Bytes(), block: b} }

// keep returns p as a block that the caller owns.
func (l *Loop) keep(p piece) (b *msgblock.Block) {
	switch {
	case p.block != nil:
		return p.block
	case p.inReadBuffer:
		b, l.readBuffer = readBuffers.Cut(l.readBuffer, len(p.bytes))
		return b
	}
	return msgblock.Copy(p.bytes)
}

// received takes all that either transport reads, before TLS, and consumes its block.
// Only discardUnread and withPeerAlert, at the close, read without it.
func (c *Conn) received(p piece) {
	c.countInput(int64(len(p.bytes)))
	phase, s := c.state.phase(), c.session()
	if phase >= phaseStopping || phase.closing() && !s.handshaking() && !c.upgradeDue() {
		c.in.charge(c.loop.round, len(p.bytes), 0)
		c.keepForAlert(p)
		return
	}
	c.noteInput()
	switch {
	case s != nil && !c.awaitsProxyHeader():
		c.feedTLS(s, c.loop.keep(p))
	case c.in.backlogged || c.in.held() > 0 || !c.acceptsInput() || !c.in.hasShare(c.loop.round):
		c.in.hold(c.inputFormat(), c.loop.keep(p))
	default:
		c.deliver(p)
		return
	}
	c.deliver(piece{})
}

func (c *Conn) receivedEOF() {
	c.in.set(peerEnded)
	c.in.backlogged = true
	if s := c.session(); s != nil && !s.failed && !c.awaitsProxyHeader() && c.state.phase() < phaseStopping {
		c.pump(s).End()
	}
}

// hasFirstBytes reports whether a connection that waits for its first bytes may open.
func (c *Conn) hasFirstBytes() bool {
	if c.in.held() == 0 && !c.state.closing() {
		switch p, err := c.nextPiece(); {
		case err != nil:
			c.closeFor(err)
		case len(p.bytes) > 0:
			c.in.hold(c.inputFormat(), c.loop.keep(p))
		}
	}
	return c.in.held() > 0
}
