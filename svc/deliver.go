package svc

import (
	"io"

	"github.com/goace/goace/internal/buf/framing"
	"github.com/goace/goace/msgblock"
)

// This file gives a connection's input to its handler. All of it runs on the loop.

// deliver gives the handler p, and then as much of the held input as it will take in
// this round, and then the end of the input. p is empty unless nothing is held and the
// handler accepts input.
func (c *Conn) deliver(p piece) {
	c.in.backlogged = true
	if len(p.bytes) == 0 && !c.acceptsInput() {
		return
	}
	c.loop.inCallback.Store(c)
	defer c.loop.inCallback.Store(nil)
	defer c.recover() // from a split function too
	for {
		more, err := c.deliverPiece(p)
		switch {
		case err != nil:
			c.endInput(err)
			return
		case !c.acceptsInput():
			return
		case !more && !c.hasPiece():
			c.in.backlogged = false
			c.in.shrink()
			return
		case more || !c.in.hasShare(c.loop.round):
			c.loop.resumeNextRound(c)
			return
		}
		p, err = c.nextPiece()
		if format := c.inputFormat(); err == io.EOF && format != nil { //nolint:errorlint // a wrapped one is a failure
			c.in.decoder(format).End() // which gives its last frames, and then the error
		} else if err != nil {
			c.endInput(err)
			return
		}
	}
}

// hasPiece reports whether nextPiece may return bytes or an error.
func (c *Conn) hasPiece() bool {
	s := c.session()
	return c.in.held() > 0 || c.in.is(peerEnded) || s.secure() && !s.pump.NeedsInput()
}

// nextPiece returns the next plain bytes, or else why none will ever come, or else
// nothing. It repeats an error.
func (c *Conn) nextPiece() (piece, error) {
	switch s := c.session(); {
	case c.in.held() > 0:
		return pieceOf(c.in.takePiece()), nil
	case s.secure():
		defer c.recover() // from a session cache
		n, err := s.pump.Read(c.loop.scratch)
		return piece{bytes: c.loop.scratch[:n]}, err
	case c.in.is(peerEnded):
		return piece{}, io.EOF
	}
	return piece{}, nil
}

// deliverPiece gives the handler the messages that the decoder holds and those of
// p, which it consumes. If it has to stop early, it leaves the rest in the decoder
// and reports that there may be more. The error is the decoder's.
func (c *Conn) deliverPiece(p piece) (more bool, err error) {
	round := c.loop.round
	c.in.charge(round, len(p.bytes), 0)
	limit := c.in.messagesLeft(round)
	var delivered int
	if h, borrows := c.handler.(MessageHandler); borrows {
		delivered, more, err = c.deliverBorrowed(h, p, limit)
	} else {
		delivered, more, err = c.deliverBlocks(p, limit)
	}
	if c.in.charge(round, 0, delivered); !c.in.hasShare(round) {
		c.loop.shareUsed = true
	}
	if delivered > 0 && c.cfg.Conn.FrameTimeout > 0 && c.inputFormat() != nil && !c.handlerHasUnfinished() {
		c.noteFrameEnd()
	}
	if delivered > 0 && c.state.phase() == phaseBroken {
		c.noteInput() // lingering counts from here
	}
	if delivered > 0 && c.in.is(inGrace) {
		c.endGrace()
	}
	return more, err
}

func (c *Conn) deliverBlocks(p piece, limit int) (delivered int, more bool, err error) {
	var b *msgblock.Block
	if len(p.bytes) > 0 {
		b = c.loop.keep(p)
	}
	format := c.inputFormat()
	if format == nil {
		if b == nil {
			return 0, false, nil
		}
		c.closeOnError(c.handler.HandleInput(c, b))
		return 1, false, nil
	}
	decoder := c.in.decoder(format)
	decoder.Feed(b)
	for ; delivered < limit && (c.canContinueBatch() || c.acceptsMessage()); delivered++ {
		if b, err = decoder.Next(); b == nil {
			return delivered, false, err
		}
		c.closeOnError(c.handler.HandleInput(c, b))
	}
	return delivered, true, nil
}

func (c *Conn) deliverBorrowed(h MessageHandler, p piece, limit int) (delivered int, more bool, err error) {
	defer p.block.Release()
	w := &c.loop.writer
	w.begin(c)
	defer w.end()
	format, rest := c.inputFormat(), p.bytes
	if format == nil {
		delivered, more = c.deliverUnframed(h, p, limit)
		return delivered, more, nil
	}
	decoder := c.in.decoder(format)
	for w.commitIfOvertaken(); delivered < limit && c.acceptsMessage(); w.commitIfOvertaken() {
		if prefix := decoder.InPlace(); prefix != nil && prefix.End(rest) > 0 {
			used, left := c.deliverPrefixed(h, prefix, rest, limit-delivered)
			rest, delivered = rest[used:], limit-left
			continue
		}
		var msg []byte
		if msg, rest, err = decoder.Cut(rest); msg == nil {
			return delivered, false, err
		}
		c.closeOnError(lend(h, w, msg))
		delivered++
	}
	switch {
	case len(rest) == 0:
	case c.in.is(reframeDue): // the decoder would drop what follows a final token
		c.in.unread(format, msgblock.Copy(rest))
	default:
		decoder.Feed(msgblock.Copy(rest))
	}
	return delivered, true, nil
}

// deliverUnframed gives the handler p, and then whatever it gives back, for as long as it
// accepts messages. It holds the rest, and reports whether there is any.
func (c *Conn) deliverUnframed(h MessageHandler, p piece, limit int) (delivered int, more bool) {
	w := &c.loop.writer
	for rest := p.bytes[:len(p.bytes):len(p.bytes)]; len(rest) > 0; {
		w.mayUnread, w.unread = len(rest)-1, 0
		c.closeOnError(lend(h, w, rest))
		delivered++
		if rest = rest[len(rest)-w.unread:]; len(rest) == 0 || delivered < limit && c.canContinueBatch() {
			continue
		}
		if w.commitIfOvertaken(); delivered < limit && c.acceptsMessage() {
			continue
		}
		if p.block == nil {
			c.in.unread(nil, msgblock.Copy(rest))
		} else {
			view, _ := p.block.Slice(len(p.bytes)-len(rest), len(rest)) // that is within the block
			c.in.unread(nil, view)
		}
		return delivered, true
	}
	return delivered, false
}

// deliverPrefixed is the inner loop for whole frames with a length prefix. It returns
// the bytes of data that it has used, and how many more messages limit allows.
func (c *Conn) deliverPrefixed(h MessageHandler, prefix *framing.Prefix, data []byte, limit int) (used, left int) {
	w := &c.loop.writer
	for left = limit; left > 0 && used <= len(data)-framing.PrefixRoom; {
		start := used + prefix.Size()
		n := prefix.Length((*[framing.PrefixRoom]byte)(data[used : used+framing.PrefixRoom]))
		if n > uint64(len(data)-start) || n > uint64(prefix.Max()) {
			break
		}
		used, left = start+int(n), left-1
		if err := lend(h, w, data[start:used:used]); err != nil {
			c.closeFor(err)
		}
		if !c.canContinueBatch() {
			break
		}
	}
	return used, left
}

func (c *Conn) closeOnError(err error) {
	if err != nil {
		c.closeFor(err)
	}
}

// endInput tells the handler why no more input will come. If that must wait, the input
// stays backlogged, and the error is found again later. It waits for Workers to finish,
// and for a file transfer that may have taken the socket's error: a read then shows a
// reset as a mere end of file.
func (c *Conn) endInput(err error) {
	if c.workersActive() || c.transfer() != nil && c.disconnected() {
		return
	}
	if c.in.backlogged = false; c.in.is(inputEnded) {
		return
	}
	c.noteDirectWrites() // one of them may have taken the socket's error too
	c.in.set(inputEnded)
	if err == io.EOF && c.state.phase() != phaseBroken { //nolint:errorlint // a wrapped one is a failure
		c.callHandler(Handler.HandleEOF)
	} else {
		c.closeFor(err)
	}
}
