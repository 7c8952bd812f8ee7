package connector

import (
	"context"
	"sync"
	"time"

	"github.com/goace/goace/internal/onloop"
	"github.com/goace/goace/svc"
)

// Backoff says how long [Connector.Maintain] waits between attempts. The zero
// value is a good default.
type Backoff struct {
	// Each wait is random, between half of a ceiling and all of it, so that clients do
	// not all reconnect at once. The ceiling starts at Min and doubles up to Max. Only a
	// connection that lasted for Max resets it. Zero means 100 ms for Min and 30 seconds
	// for Max.
	Min, Max time.Duration
	// OnRetry, if not nil, is told before each wait why the attempt failed or the
	// connection ended. The cause is nil after an orderly end.
	OnRetry func(cause error, wait time.Duration)
}

// Maintain keeps one connection to address, with a new handler for each attempt,
// made after the last one's HandleClose.
//
// It waits until ctx ends, when it closes the connection and waits for that too, or
// until the engine stops. It returns ctx's error, [svc.ErrStopped], or the error for an
// invalid argument. newHandler and OnRetry run on the caller's goroutine.
func (c *Connector) Maintain(ctx context.Context, network, address string, newHandler func() svc.Handler, b Backoff) (err error) {
	events := make(chan func(), maxPendingEvents)
	m := &maintainer{
		connector: c, ctx: ctx, network: network, address: address, newHandler: newHandler, backoff: b,
		post: func(event func()) { events <- event },
		done: func(cause error) { err = cause },
	}
	defer m.finish(nil) // for a callback that panics
	for m.start(); !m.finished; {
		(<-events)()
	}
	return err
}

// BeginMaintain is like Maintain, but does not wait. If done is not nil, it is called last
// of all, with what Maintain would return. newHandler, OnRetry and done all run on one loop,
// and must not wait. A panic in the first two ends the work, and is done's error. An
// engine's shutdown waits for done, as described at [Connector.Begin].
func (c *Connector) BeginMaintain(ctx context.Context, network, address string, newHandler func() svc.Handler, b Backoff, done func(error)) {
	m := &maintainer{connector: c, ctx: ctx, network: network, address: address, newHandler: newHandler, backoff: b, done: done}
	loop := c.pickLoop()
	var mu sync.Mutex // keeps events apart once the engine has stopped and no loop does
	m.post = func(event func()) {
		onloop.Run(c.engine, loop, func() {
			mu.Lock()
			defer mu.Unlock()
			if err := c.callRecovering(address, func() error { event(); return nil }); err != nil {
				_ = c.callRecovering(address, func() error { m.finish(err); return nil })
			}
		})
	}
	m.post(m.start)
}
