package websocket

import "github.com/goace/goace/svc"

// A Type says how the bytes of a message are meant.
type Type uint8

// The types of message. Text is always valid UTF-8.
const (
	Text   = Type(opText)
	Binary = Type(opBinary)
)

// A Handler receives the events of connections, on their loops, so it must not block.
// Embed [BaseHandler] and define the callbacks that you need. A handler that serves
// several connections is called from several loops at once.
//
// An error from a callback closes the connection with [InternalError], and is the cause
// given to HandleClose. A bare [io.EOF] closes it with [NormalClosure] and no cause. For
// another code, call [Conn.Close].
type Handler interface {
	// HandleOpen is the first callback.
	HandleOpen(c *Conn) error
	// HandleMessage is given the next whole message, which it may change. msg and w are
	// valid only until it returns.
	HandleMessage(w *Writer, t Type, msg []byte) error
	// HandleDrain says that congestion has ended; see [svc.Conn.Congested].
	HandleDrain(c *Conn) error
	// HandleClose is the last callback. The cause is nil if the closing handshake was
	// completed and nothing had failed, whichever code [Conn.PeerClose] reports.
	HandleClose(c *Conn, cause error)

	embedsBaseHandler()
}

// BaseHandler gives every callback a default, which lets [Handler] grow.
type BaseHandler struct{}

// HandleOpen does nothing.
func (BaseHandler) HandleOpen(*Conn) error { return nil }

// HandleMessage drops the message.
func (BaseHandler) HandleMessage(*Writer, Type, []byte) error { return nil }

// HandleDrain does nothing.
func (BaseHandler) HandleDrain(*Conn) error { return nil }

// HandleClose does nothing.
func (BaseHandler) HandleClose(*Conn, error) {}

func (BaseHandler) embedsBaseHandler() {}

// A Writer is a connection's output during one call of HandleMessage. Like [svc.Writer], it
// takes no lock, and must not be kept or given to another goroutine.
type Writer Conn

// Conn returns the connection, which may be kept.
func (w *Writer) Conn() *Conn { return (*Conn)(w) }

// Send is like [Conn.Send], and keeps its order with that.
func (w *Writer) Send(t Type, msg []byte) error {
	c := w.Conn()
	if c.writer == nil {
		panic("websocket: Writer used after HandleMessage returned")
	}
	if c.closing() {
		return c.describe("send to", svc.ErrClosed)
	}
	if err := checkMessage(t, msg); err != nil {
		return c.describe("send to", err)
	}
	deflated := c.encoding.compress(msg)
	if deflated != nil {
		defer deflated.release()
	}
	return c.write(c.writer, c.encoding.frameFor(t, msg, deflated))
}
