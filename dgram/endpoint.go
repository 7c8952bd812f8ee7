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

	// An endpoint goes through these states in order, but can be closed from any:
	//
	//	registered  the loop watches the socket
	//	opened      HandleOpen has been called
	//	draining    no more is read from the kernel; replies are still accepted
	//	sendClosed  all input has been handled; Send fails, and the queue is sent
	//	closed      the socket is closed; HandleClose follows on the loop
	//
	// Send appends to incoming. Once the loop has sent all of unsent, it swaps incoming
	// with flushing, so that it makes system calls without holding mu.
	closed atomic.Bool // set under mu

	mu           sync.Mutex
	registration *reactor.Registration
	interest     reactor.Mask
	cause        error
	incoming     []outgoing // accepted by Send, and not yet seen by the loop
	count, bytes int        // of incoming and unsent together
	flushDue     bool       // whether a flush is coming, so that Send need not post one
	draining     bool       // whether a shutdown has been asked for
	sendClosed   bool       // whether the shutdown has reached the stage at which Send fails

	// Only the loop uses these.
	opened       bool
	flushing     []outgoing // the slice that was last swapped out of incoming
	unsent       []outgoing // the end of flushing that is still to be sent
	firstSendErr error      // why unsent[0] has already failed once, if it has
	batch        [udp.SendBatch]Datagram
}

func newEndpoint(srv *Server, socket *Socket, loop *svc.Loop) *Endpoint {
	e := &Endpoint{server: srv, socket: socket, loop: loop}
	e.flushFunc = func() {
		e.openOnce()
		e.flush()
	}
	return e
}

// Server returns the server that e is part of.
func (e *Endpoint) Server() *Server { return e.server }

// Loop returns the loop that runs e's callbacks, for timers and posted work.
func (e *Endpoint) Loop() *svc.Loop { return e.loop }

// register adds the socket to the loop. It asks for writability too, so that the loop
// calls HandleOpen at once and not only at the first datagram.
func (e *Endpoint) register() (err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed.Load() {
		return nil // another endpoint's handler has closed the server already
	}
	e.server.running.Add(1)
	e.interest, e.flushDue = reactor.Input|reactor.Output, true
	if e.registration, err = e.loop.RegisterFD(e.socket.sys.FD(), e.interest, &reactorHandler{e: e}); err != nil {
		e.server.decrementRunning()
	}
	return err
}

// reactorHandler receives the reactor's callbacks, so that they need not be exported
// methods of Endpoint.
type reactorHandler struct {
	reactor.BaseHandler
	e *Endpoint
}

func (v *reactorHandler) HandleInput(int) error {
	v.e.openOnce()
	v.e.receive()
	return nil
}

func (v *reactorHandler) HandleOutput(int) error {
	v.e.flushFunc()
	return nil
}

func (v *reactorHandler) HandleClose(_ int, cause error) { v.e.finish(cause) }

// openOnce calls HandleOpen, unless it has been called. It runs on the loop before any
// other callback.
func (e *Endpoint) openOnce() {
	if e.opened {
		return
	}
	e.opened = true
	if err := e.callRecovering(func() error { return e.handler.HandleOpen(e) }); err != nil {
		e.server.abort(err)
	} else if e.socket.in.pending.Load() {
		e.receive() // what the socket read ahead before it was served
	}
}

// receive handles the datagrams of one read and no more, so that a flood cannot starve
// the loop's other work. Their replies are sent in batches.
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
		err = e.callRecovering(func() error { return e.handler.HandleInput(e, b, h) })
	} else if errors.Is(err, ErrWouldBlock) || errors.Is(err, ErrClosed) {
		return
	} else {
		err = e.socket.receiveError(err)
	}
	if err != nil {
		e.notifyError(err)
	}
}

func (e *Endpoint) notifyError(err error) {
	_ = e.callRecovering(func() error { e.handler.HandleError(e, err); return nil })
}

// callRecovering runs a callback, and logs and returns its panic.
func (e *Endpoint) callRecovering(callback func() error) (err error) {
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
	// Post a flush even if one is due: that one may be waiting for the socket to become
	// writable, and the loop must stop reading now.
	e.draining, e.flushDue = true, false
	e.requestFlushLocked()
}

// close closes the socket and ends the registration, upon which the loop calls finish.
// Only the first call's cause is kept.
func (e *Endpoint) close(cause error) {
	e.mu.Lock()
	if !e.closed.Swap(true) {
		e.cause = cause
		if e.registration != nil {
			_ = e.registration.Remove() // if that fails, the loop is finishing already
		}
	}
	e.mu.Unlock()
	_ = e.socket.closeFD() // closing a UDP socket has nothing to report
}

// finish runs on the loop when the registration has ended. It drops what is still queued
// and calls HandleClose.
func (e *Endpoint) finish(cause error) {
	defer e.server.decrementRunning()
	if errors.Is(cause, reactor.ErrClosed) {
		cause = nil // the engine has stopped
	}
	e.close(cause)
	e.openOnce()
	cause = e.cause
	if lost := e.dropQueue(); lost > 0 {
		cause = errors.Join(cause, fmt.Errorf("%d %w", lost, ErrUnsent))
	}
	_ = e.callRecovering(func() error { e.handler.HandleClose(e, cause); return nil })
}
