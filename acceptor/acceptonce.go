package acceptor

import (
	"cmp"
	"context"
	"slices"

	"github.com/goace/goace/svc"
)

// AcceptOnce gives the next connection that [Config.Validate] allows to h, and does not
// wait. It is ACE_Oneshot_Acceptor::accept, and may be called again and again. With
// [Config.Manual] it needs no permit, and clients wait in the backlog between calls.
// Calls that overlap are served in order, and before the acceptor's own newHandler.
//
// The attempt fails if ctx ends, or it or the acceptor is closed, before a client has been
// accepted. After that the client goes on to open, so none is lost to a timeout; a
// handshake or first read is limited by [svc.ConnConfig.OpenTimeout]. Whatever the
// outcome, the acceptor goes on listening.
func (a *Acceptor) AcceptOnce(ctx context.Context, h svc.Handler) *Oneshot {
	o := &Oneshot{acceptor: a, keepsListening: true, done: make(chan struct{})}
	var err error
	if o.service, err = a.newService(fixedHandler(h), hooks{opened: o.opened, connClosed: o.connClosed, once: o}); err != nil {
		o.fail(err)
		return o
	}
	o.mu.Lock()
	o.unwatch = context.AfterFunc(ctx, func() { o.cancel(ctx.Err()) })
	o.mu.Unlock()
	a.update(func() {
		if err = cmp.Or(a.closeCause, ctx.Err()); err == nil {
			a.oneshots = append(a.oneshots, o)
		}
	})
	if err != nil {
		o.fail(err)
	}
	return o
}

// takeOneshotLocked removes and returns the attempt that has waited longest, or nil.
func (a *Acceptor) takeOneshotLocked() *Oneshot {
	if len(a.oneshots) == 0 {
		return nil
	}
	o := a.oneshots[0]
	a.oneshots[0], a.oneshots = nil, a.oneshots[1:]
	a.updateInterestLocked()
	return o
}

// returnOneshot has o wait again after its client was refused. It fails o instead if that
// was cancelled, or the acceptor closed, in the meantime.
func (a *Acceptor) returnOneshot(o *Oneshot) {
	var cause error
	a.update(func() {
		if cause = cmp.Or(o.cancelCause, a.closeCause); cause == nil {
			a.oneshots = slices.Insert(a.oneshots, 0, o)
		}
	})
	if cause != nil {
		o.fail(cause)
	}
}

// withdrawOneshot ends o's wait for a client, and reports whether it was waiting.
func (a *Acceptor) withdrawOneshot(o *Oneshot, cause error) (waiting bool) {
	a.update(func() {
		o.cancelCause = cmp.Or(o.cancelCause, cause)
		i := slices.Index(a.oneshots, o)
		if waiting = i >= 0; waiting {
			a.oneshots = slices.Delete(a.oneshots, i, i+1)
		}
	})
	return waiting
}
