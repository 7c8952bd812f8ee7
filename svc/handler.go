package svc

import (
	"io"

	"github.com/goace/goace/internal/panics"
	"github.com/goace/goace/msgblock"
)

// A Handler receives the events of connections, on their loops. Embed
// [BaseHandler] and define the callbacks that you need. A handler that serves
// several connections is called from several loops at once.
//
// An error from a callback closes the connection as [Conn.Close] does, and is
// the cause given to HandleClose. A bare [io.EOF] stands for an orderly end: the
// cause is nil, and a slow peer has as long as it keeps taking bytes. Once a
// connection has opened and is closing, only HandleClose is called.
type Handler interface {
	// HandleOpen is the first callback. With TLS it follows the handshake.
	HandleOpen(c *Conn) error
	// HandleInput is given the next bytes, or the next frame, in one block that
	// it owns. It is not called if the handler is a [MessageHandler].
	HandleInput(c *Conn, b *msgblock.Block) error
	// HandleEOF says that the peer has sent all that it will. If it returns nil,
	// the connection stays until Close or CloseWrite.
	HandleEOF(c *Conn) error
	// HandleDrain says that congestion has ended.
	HandleDrain(c *Conn) error
	// HandleTimeout is given [ErrIdleTimeout], [ErrReadTimeout] or
	// [ErrWriteTimeout]. If it returns nil, that time starts afresh. It may send
	// a last message before an error, but output that was stalled is dropped.
	HandleTimeout(c *Conn, cause error) error
	// HandleSecure says that [Conn.StartTLS] has succeeded. Earlier input was
	// plain, and later input is protected.
	HandleSecure(c *Conn) error
	// HandleShutdown says that the engine is shutting down. If it returns nil,
	// the engine waits for the connection to be closed.
	HandleShutdown(c *Conn) error
	// HandleClose is the last callback of a connection that was opened. The cause
	// is nil if it ended in order and all its output reached the kernel.
	HandleClose(c *Conn, cause error)

	embedsBaseHandler()
}

// A MessageHandler is a [Handler] that borrows its input, and so gets no HandleInput.
// That is the faster way for a handler that answers or publishes at once. To have
// the compiler check the method, declare:
//
//	var _ svc.MessageHandler = myHandler{}
type MessageHandler interface {
	Handler
	// HandleMessage is given the next frame or, without [ConnConfig.Framing], the
	// next bytes. It may change them. msg and w are valid only until it returns:
	// under the build tag goacedebug, msg is then overwritten and w panics.
	HandleMessage(w *Writer, msg []byte) error
}

// BaseHandler gives every callback a default, which lets [Handler] grow.
type BaseHandler struct{}

// HandleOpen does nothing.
func (BaseHandler) HandleOpen(*Conn) error { return nil }

// HandleInput releases b.
func (BaseHandler) HandleInput(_ *Conn, b *msgblock.Block) error {
	b.Release()
	return nil
}

// HandleEOF ends the connection in order.
func (BaseHandler) HandleEOF(*Conn) error { return io.EOF }

// HandleDrain does nothing.
func (BaseHandler) HandleDrain(*Conn) error { return nil }

// HandleTimeout closes the connection with that cause.
func (BaseHandler) HandleTimeout(_ *Conn, cause error) error { return cause }

// HandleSecure does nothing.
func (BaseHandler) HandleSecure(*Conn) error { return nil }

// HandleShutdown ends the connection in order.
func (BaseHandler) HandleShutdown(*Conn) error { return io.EOF }

// HandleClose does nothing.
func (BaseHandler) HandleClose(*Conn, error) {}

func (BaseHandler) embedsBaseHandler() {}

// call runs a callback on the loop, and acts on its error or panic.
func (c *Conn) call(callback func() error) {
	defer c.loop.inCallback.Store(c.loop.inCallback.Swap(c))
	c.callOffLoop(callback)
}

// callOffLoop is call for any goroutine.
func (c *Conn) callOffLoop(callback func() error) {
	defer c.recover()
	if err := callback(); err != nil {
		c.closeFor(err)
	}
}

// callHandler calls one of the handler's methods, unless the connection is closing.
func (c *Conn) callHandler(method func(Handler, *Conn) error) {
	if c.opened && !c.state.closing() {
		c.call(func() error { return method(c.handler, c) })
	}
}

// guard runs a user's function that has no result, and resets the connection if it panics.
func (c *Conn) guard(f func()) {
	defer c.recover()
	f()
}

// recover must be deferred. It reports a panic, and resets the connection.
func (c *Conn) recover() {
	if v := recover(); v != nil {
		c.loop.counters.panics.Add(1)
		c.abortWithReset(panics.Report(c.loop.engine.logger, v, "peer", c.RemoteAddr()))
	}
}
