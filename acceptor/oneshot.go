package acceptor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/onloop"
	"github.com/goace/goace/internal/panics"
	"github.com/goace/goace/svc"
)

// A Oneshot is an attempt to accept one connection. One from [ListenOnce] then stops
// listening, and one from [Acceptor.AcceptOnce] does not.
type Oneshot struct {
	acceptor *Acceptor
	done     chan struct{}

	// These are for AcceptOnce. With ListenOnce they are zero, and the acceptor is o's own.
	keepsListening bool
	service        *svc.Service
	cancelCause    error // guarded by the acceptor's lock

	mu        sync.Mutex
	adopted   *svc.Conn // the connection to abort if the attempt fails
	admitted  bool      // no other can take its place
	finished  bool
	conn      *svc.Conn
	err       error
	unwatch   func() bool
	announced bool // done is closed
	afterDone []func()
}

// ListenOnce waits in the background for one connection that [Config.Validate]
// allows, and gives it to h. If ctx ends before that has opened, the attempt
// fails with ctx's error. [Config.Manual] has no effect.
func ListenOnce[A Address](ctx context.Context, engine *svc.Engine, at A, h svc.Handler, cfg Config) (*Oneshot, error) {
	o := &Oneshot{done: make(chan struct{})}
	cfg.Manual = true
	o.mu.Lock()
	defer o.mu.Unlock()
	a, err := start(engine, at, fixedHandler(h), cfg, hooks{adopted: o.onAdopted, admitted: o.onAdmitted, opened: o.opened, connClosed: o.connClosed, stopped: o.stopped})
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

// Done is closed when the connection has opened or the attempt has failed. With
// ListenOnce, the address is free by then.
func (o *Oneshot) Done() <-chan struct{} { return o.done }

// Wait waits for Done, and returns the connection or the failure. If ctx ends
// first, it returns ctx's error and the attempt goes on. On a loop, use AfterDone.
func (o *Oneshot) Wait(ctx context.Context) (*svc.Conn, error) {
	if err := waitDone(ctx, o.done); err != nil {
		return nil, err
	}
	return o.conn, o.err
}

// AfterDone has f called once with what Wait would return, when Done is closed or soon
// if it is already. f runs on a loop, the connection's if there is one, and must not
// wait. An engine's shutdown waits for it. If the engine has stopped first, as it may
// after [svc.Engine.Close], f runs on a goroutine of its own.
func (o *Oneshot) AfterDone(f func(*svc.Conn, error)) {
	engine := o.acceptor.engine
	release, err := engine.Hold(nil)
	if err != nil {
		release = func() {}
	}
	report := func() {
		loop := engine.Loops()[0]
		if o.conn != nil {
			loop = o.conn.Loop()
		}
		onloop.Run(engine, loop, func() {
			defer release()
			defer func() {
				if v := recover(); v != nil {
					_ = panics.Report(engine.Logger(), v, "listener", o.acceptor.name.String())
				}
			}()
			f(o.conn, o.err)
		})
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.announced {
		report()
	} else {
		o.afterDone = append(o.afterDone, report)
	}
}

// Close fails the attempt with [net.ErrClosed], unless it is done, or is from AcceptOnce
// and has its client. It always returns nil.
func (o *Oneshot) Close() error {
	o.cancel(net.ErrClosed)
	return nil
}

func (o *Oneshot) cancel(cause error) {
	if !o.keepsListening || o.acceptor.withdrawOneshot(o, cause) {
		o.fail(cause)
	}
}

// errOneshotDone is the cause with which a Oneshot stops its own acceptor. The stopped
// hook does not treat it as a failure.
var errOneshotDone = errors.New("connection taken")

func (o *Oneshot) onAdopted(c *svc.Conn) { o.track(c, false) }

func (o *Oneshot) onAdmitted(a *Acceptor, c *svc.Conn) {
	a.stop(errOneshotDone)
	o.track(c, true)
}

// track has c aborted if the attempt fails. The accepting loop may report a connection
// after another loop has admitted it.
func (o *Oneshot) track(c *svc.Conn, admitted bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.admitted {
		o.adopted, o.admitted = c, admitted
	}
	if o.err != nil {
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

// finish records the outcome, stops an acceptor that is o's own, and closes done. Only the
// first call counts.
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
	if o.unwatch != nil {
		o.unwatch()
	}
	if !o.keepsListening {
		o.acceptor.stop(errOneshotDone)
	}
	o.announce()
}

func (o *Oneshot) announce() {
	o.mu.Lock()
	defer o.mu.Unlock()
	close(o.done)
	for _, report := range o.afterDone {
		report()
	}
	o.announced, o.afterDone = true, nil
}
