package websocket

import (
	"bytes"
	"fmt"
	"io"

	"github.com/goace/goace/svc"
)

// inflateShare is how many bytes a connection may inflate before the others get a turn.
// The loop's own sharing sees only the compressed length.
const inflateShare = 256 << 10

// A session is the svc handler under an open connection. Its methods run on the loop.
type session struct {
	svc.BaseHandler
	conn     Conn
	inflated int // since it last gave the others a turn
}

// start begins the protocol, once the opening handshake has been agreed and queued. The
// connection may then be used, and open must follow.
func (s *session) start(socket *svc.Conn) {
	c := &s.conn
	c.socket = socket
	c.reader = reader{limit: int32(c.cfg.MaxMessage), masked: !c.isClient(), compressed: c.encoding.windowBits != 0}
	if every := c.cfg.PingInterval; every > 0 {
		c.timer = socket.Loop().AfterFunc(every, c.checkPeer) // which takes less memory than Schedule
	}
}

func (s *session) open() { s.conn.closeOnError(s.conn.handler.HandleOpen(&s.conn)) }

// HandleMessage takes one frame and gives the rest back, so that pausing and congestion
// act between any two messages.
func (s *session) HandleMessage(w *svc.Writer, data []byte) error {
	c := &s.conn
	end := c.ending.Load()
	if end != nil && (end.received || end.failed) {
		return nil // nothing counts after the peer's close frame or fault
	}
	c.keepAlive.heard = true
	used, e, err := c.reader.next(data)
	if err != nil {
		c.fail(err)
		c.reader.release()
		c.socket.SetUnfinished(0)
		return nil
	}
	w.Unread(len(data) - used)
	switch e.opcode {
	case opContinuation:
		c.socket.SetUnfinished(c.reader.kept())
		return nil
	case opText, opBinary:
		if end == nil {
			c.writer = w
			err := c.handler.HandleMessage((*Writer)(c), Type(e.opcode), e.payload)
			c.writer = nil
			c.closeOnError(err)
		}
	case opPing:
		err = c.answerPing(w, e.payload)
	case opClose:
		err = c.receiveClose(e.payload)
	}
	if c.reader.partial != nil {
		s.shareLoop(len(e.payload))
		c.reader.finish()
		c.socket.SetUnfinished(c.reader.kept())
	}
	return err
}

// shareLoop counts a message that may have been inflated, and now and then pauses for a round.
func (s *session) shareLoop(n int) {
	if !s.conn.reader.compressed {
		return
	}
	if s.inflated += n; s.inflated < inflateShare {
		return
	}
	s.inflated = 0
	socket := s.conn.socket
	socket.Pause()
	_, _ = socket.Schedule(0, 0, func() error { socket.Resume(); return nil }) // fails only if it is closing
}

// answerPing keeps only the latest ping while the output is congested, as the RFC allows.
func (c *Conn) answerPing(w *svc.Writer, payload []byte) error {
	switch end := c.ending.Load(); {
	case end != nil && end.sent:
		return nil
	case c.socket.Congested():
		c.owedPong = new(bytes.Clone(payload))
		return nil
	}
	c.owedPong = nil
	return c.writeControl(w, opPong, payload)
}

func (s *session) HandleDrain(*svc.Conn) error {
	c := &s.conn
	end := c.ending.Load()
	if end != nil && end.sent {
		if end.refused != nil {
			c.queueClose(end)
		}
		return nil
	}
	// A waiting sender may have congested the queue again already, and may do so every time.
	if c.owedPong != nil && c.writeControl(nil, opPong, *c.owedPong) == nil {
		c.owedPong = nil
	}
	if end == nil {
		c.closeOnError(c.handler.HandleDrain(c))
	}
	return nil
}

func (s *session) HandleEOF(*svc.Conn) error {
	c := &s.conn
	if end := c.ending.Load(); end != nil {
		c.sendClose() // in case it is still on its way to the loop
		return end.result(errEndOfInput)
	}
	return errEndOfInput
}

var errEndOfInput = fmt.Errorf("%w: %w", ErrNoClose, io.ErrUnexpectedEOF)

func (s *session) HandleShutdown(*svc.Conn) error {
	s.conn.closeOnLoop(GoingAway, "", nil)
	return nil
}

func (s *session) HandleClose(_ *svc.Conn, cause error) {
	c := &s.conn
	end := c.beginEnd(0, "", nil)
	if c.timer != nil {
		c.timer.Cancel()
	}
	c.leaveGroups()
	c.reader.release()
	c.writer, c.owedPong = nil, nil
	c.handler.HandleClose(c, c.finalCause(end, cause))
}
