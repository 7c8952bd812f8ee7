package acceptor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/svc"
)

// A Oneshot takes one connection and stops listening.
type Oneshot struct {
	acceptor *Acceptor
	done     chan struct{}

	mu       sync.Mutex
	adopted  *svc.Conn
	finished bool
	conn     *svc.Conn
	err      error
	unwatch  func() bool
}

// ListenOnce waits in the background for one connection that [Config.Validate]
// allows, and gives it to h. If ctx ends before that has opened, the attempt
// fails with ctx's error. [Config.Manual] has no effect.
func ListenOnce[A Address](ctx context.Context, engine *svc.Engine, at A, h svc.Handler, cfg Config) (*Oneshot, error) {
	o := &Oneshot{done: make(chan struct{})}
	var newHandler func() svc.Handler
	if h != nil {
		newHandler = func() svc.Handler { return h }
	}
	cfg.Manual = true
	o.mu.Lock()
	defer o.mu.Unlock()
	a, err := start(engine, at, newHandler, cfg, hooks{adopted: o.onAdopted, opened: o.opened, connClosed: o.connClosed, stopped: o.stopped})
	if err != nil {
		return nil, err
	}
	o.acceptor = a
	o.unwatch = context.AfterFunc(ctx, func() { o.fail(ctx.Err()) })
	if ctx.Err() == nil {
		a.Permit(1)
	}
	return o, nil
}

// Addr is [Acceptor.Addr].
func (o *Oneshot) Addr() inetaddr.Addr { return o.acceptor.Addr() }

// Done is closed when the connection has opened or the attempt has failed. The
// address is free by then.
func (o *Oneshot) Done() <-chan struct{} { return o.done }

// Wait waits for Done, and returns the connection or the failure. If ctx ends
// first, it returns ctx's error and the attempt goes on.
func (o *Oneshot) Wait(ctx context.Context) (*svc.Conn, error) {
	if err := waitDone(ctx, o.done); err != nil {
		return nil, err
	}
	return o.conn, o.err
}

// Close fails the attempt with [net.ErrClosed], unless it is done. It always
// returns nil.
func (o *Oneshot) Close() error {
	o.fail(net.ErrClosed)
	return nil
}

// errOneshotDone is the cause with which a Oneshot stops its own acceptor. The stopped
// hook does not treat it as a failure.
var errOneshotDone = errors.New("connection taken")

func (o *Oneshot) onAdopted(a *Acceptor, c *svc.Conn) {
	a.stop(errOneshotDone)
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.adopted = c; o.err != nil {
		c.Abort()
	}
}

func (o *Oneshot) opened(c *svc.Conn) { o.finish(c, nil) }

func (o *Oneshot) connClosed(cause error) {
	if cause == nil {
		cause = errors.New("connection closed before it opened")
	}
	o.fail(cause)
}

func (o *Oneshot) stopped(cause error) {
	if cause != errOneshotDone { //nolint:errorlint // it is never wrapped
		o.fail(cause)
	}
}

func (o *Oneshot) fail(cause error) { o.finish(nil, cause) }

// finish records the outcome, stops listening and closes done. Only the first call
// counts.
func (o *Oneshot) finish(c *svc.Conn, cause error) {
	o.mu.Lock()
	if o.finished {
		o.mu.Unlock()
		return
	}
	o.finished, o.conn = true, c
	if cause != nil {
		o.err = fmt.Errorf("acceptor: accept on %v: %w", o.acceptor.name, cause)
		if o.adopted != nil {
			o.adopted.Abort()
		}
	}
	o.mu.Unlock()
	o.unwatch()
	o.acceptor.stop(errOneshotDone)
	close(o.done)
}
