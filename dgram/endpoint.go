package dgram

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/goace/goace/internal/panics"
	"github.com/goace/goace/internal/sys/udp"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

// An Endpoint is the part of a [Server] on one loop: a socket, a send queue and a
// [Handler]. Any goroutine may call its methods, and none waits.
type Endpoint struct {
	server    *Server
	socket    *Socket
	loop      *svc.Loop
	handler   Handler
	flushFunc func() // made once, so that posting it allocates nothing

	closed atomic.Bool // set under mu

	mu           sync.Mutex
	registration *reactor.Registration
	interest     reactor.Mask
	cause        error
	incoming     []outgoing // accepted by Send, and not yet seen by the loop
	count, bytes int        // of incoming and unsent together
	flushDue     bool       // whether the loop will flush without being asked
	draining     bool       // whether a shutdown has been asked for
	sealed       bool       // whether it has got as far as refusing Send

	// Only the loop uses these.
	opened  bool
	taken   []outgoing // a former incoming
	unsent  []outgoing // the tail of taken
	failure error      // why unsent[0] has already failed once, if it has
	batch   [udp.SendBatch]Datagram
}

func newEndpoint(srv *Server, socket *Socket, loop *svc.Loop) *Endpoint {
	e := &Endpoint{server: srv, socket: socket, loop: loop}
	e.flushFunc = func() {
		e.open()
		e.flush()
	}
	return e
}

// Server returns the server that e is part of.
func (e *Endpoint) Server() *Server { return e.server }

// Loop returns the loop that runs e's callbacks, for timers and posted work.
func (e *Endpoint) Loop() *svc.Loop { return e.loop }

// register has the loop open the endpoint as soon as the socket is writable.
func (e *Endpoint) register() (err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed.Load() {
		return nil // another endpoint's handler has closed the server already
	}
	e.server.running.Add(1)
	e.interest, e.flushDue = reactor.Input|reactor.Output, true
	if e.registration, err = e.loop.RegisterFD(e.socket.sys.FD(), e.interest, &events{e: e}); err != nil {
		e.server.leave()
	}
	return err
}

// events keeps the reactor's callbacks out of Endpoint's methods.
type events struct {
	reactor.BaseHandler
	e *Endpoint
}

func (v *events) HandleInput(int) error {
	v.e.open()
	v.e.receive()
	return nil
}

func (v *events) HandleOutput(int) error {
	v.e.flushFunc()
	return nil
}

func (v *events) HandleClose(_ int, cause error) { v.e.finish(cause) }

func (e *Endpoint) open() {
	if e.opened {
		return
	}
	e.opened = true
	if err := e.protect(func() error { return e.handler.HandleOpen(e) }); err != nil {
		e.server.abort(err)
	} else if e.socket.in.pending.Load() {
		e.receive() // what the socket read ahead before it was served
	}
}

// receive handles the datagrams of one read, so that a flood starves nothing else
// on the loop. Their replies leave in batches.
func (e *Endpoint) receive() {
	for more := true; more && !e.closed.Load(); {
		e.mu.Lock()
		e.flushDue = true
		more = !e.draining || e.socket.in.pending.Load()
		e.mu.Unlock()
		for i := 0; more && i < udp.SendBatch; i++ {
			e.receiveOne()
			more = e.socket.in.pending.Load() && !e.closed.Load()
		}
		e.flush()
	}
}

func (e *Endpoint) receiveOne() {
	var h Header
	b, err := e.socket.receiveBlock(true, &h)
	if b != nil {
		err = e.protect(func() error { return e.handler.HandleInput(e, b, h) })
	} else if errors.Is(err, ErrWouldBlock) || errors.Is(err, ErrClosed) {
		return
	} else {
		err = e.socket.receiveError(err)
	}
	if err != nil {
		e.report(err)
	}
}

func (e *Endpoint) report(err error) {
	_ = e.protect(func() error { e.handler.HandleError(e, err); return nil })
}

// protect runs a callback, and logs and returns its panic.
func (e *Endpoint) protect(callback func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = panics.Report(e.server.logger, value, "addr", e.server.addr)
		}
	}()
	return callback()
}

// drain has the loop close the endpoint once its queue is empty.
func (e *Endpoint) drain() {
	e.mu.Lock()
	defer e.mu.Unlock()
	// A flush that is due may be waiting for room, and the loop must hear of this now.
	e.draining, e.flushDue = true, false
	e.requestFlushLocked()
}

// close frees the socket, and has the loop finish. The first cause counts.
func (e *Endpoint) close(cause error) {
	e.mu.Lock()
	if !e.closed.Swap(true) {
		e.cause = cause
		if e.registration != nil {
			_ = e.registration.Remove() // if that fails, the loop is finishing already
		}
	}
	e.mu.Unlock()
	_ = e.socket.release() // closing a UDP socket has nothing to report
}

// finish runs on the loop when the registration has ended.
func (e *Endpoint) finish(cause error) {
	defer e.server.leave()
	if errors.Is(cause, reactor.ErrClosed) {
		cause = nil // the engine has stopped
	}
	e.close(cause)
	e.open()
	cause = e.cause
	if lost := e.dropQueue(); lost > 0 {
		cause = errors.Join(cause, fmt.Errorf("%d %w", lost, ErrUnsent))
	}
	_ = e.protect(func() error { e.handler.HandleClose(e, cause); return nil })
}
