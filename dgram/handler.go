package dgram

import (
	"github.com/goace/goace/msgblock"
)

// A Handler serves one [Endpoint]. Its callbacks run on the endpoint's loop, never
// overlap or nest, and must not block. Embed [BaseHandler] and define the
// callbacks that you need.
//
// All peers share an endpoint, so no datagram ends it: an error or a panic in
// HandleInput goes to HandleError, and the next datagram is served. A panic is
// also logged with its stack, and takes the form of a [*reactor.PanicError].
type Handler interface {
	// HandleOpen is the first call. An error closes the server.
	HandleOpen(e *Endpoint) error
	// HandleInput is called with each datagram, whole and possibly empty. The
	// handler owns b, and may keep it.
	HandleInput(e *Endpoint, b *msgblock.Block, h Header) error
	// HandleError is told of an error from HandleInput, of an ICMP error on a
	// connected socket, and of a queued datagram that the kernel refused.
	HandleError(e *Endpoint, err error)
	// HandleClose is the last call, made exactly once after HandleOpen. The cause
	// is nil unless a HandleOpen failed or queued datagrams were dropped. Then it
	// matches that error or [ErrUnsent], whether the server or the engine was closed.
	HandleClose(e *Endpoint, cause error)

	embedsBaseHandler()
}

// BaseHandler gives every callback a default, which lets [Handler] grow.
type BaseHandler struct{}

// HandleOpen does nothing.
func (BaseHandler) HandleOpen(*Endpoint) error { return nil }

// HandleInput discards the datagram.
func (BaseHandler) HandleInput(_ *Endpoint, b *msgblock.Block, _ Header) error {
	b.Release()
	return nil
}

// HandleError logs err with the engine's logger. It does so at the debug level,
// since any peer can cause errors at will.
func (BaseHandler) HandleError(e *Endpoint, err error) {
	e.server.logger.Debug("datagram failed", "addr", e.server.Addr(), "error", err)
}

// HandleClose does nothing.
func (BaseHandler) HandleClose(*Endpoint, error) {}

func (BaseHandler) embedsBaseHandler() {}
