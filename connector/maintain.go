package connector

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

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
// invalid argument.
func (c *Connector) Maintain(ctx context.Context, network, address string, newHandler func() svc.Handler, b Backoff) error {
	b.Min = cmp.Or(b.Min, min(100*time.Millisecond, cmp.Or(b.Max, time.Hour)))
	b.Max = cmp.Or(b.Max, max(30*time.Second, b.Min))
	if newHandler == nil || b.Min < 0 || b.Max < b.Min {
		return fmt.Errorf("connector: maintain %s: nil handler function, or a back-off that is negative or falls", address)
	}
	stopped := make(chan struct{})
	release, err := c.engine.Hold(func() { close(stopped) })
	if err != nil {
		return fmt.Errorf("connector: maintain %s: %w", address, err)
	}
	defer release()
	for ceiling := b.Min; ; ceiling += min(ceiling, b.Max-ceiling) {
		lasted, cause := c.serveOnce(ctx, network, address, newHandler())
		select {
		case <-stopped:
			return svc.ErrStopped
		default:
		}
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(cause, svc.ErrStopped), lasted == 0 && errors.As(cause, new(badArgument)):
			return cause
		case lasted >= b.Max:
			ceiling = b.Min
		}
		wait := ceiling - rand.N(ceiling/2+1)
		if b.OnRetry != nil {
			b.OnRetry(cause, wait)
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return ctx.Err()
		case <-stopped:
			return svc.ErrStopped
		}
	}
}

// serveOnce connects and waits until the connection has closed. lasted is zero only if
// the attempt failed.
func (c *Connector) serveOnce(ctx context.Context, network, address string, h svc.Handler) (lasted time.Duration, cause error) {
	a := c.newAttempt(network, address, h, nil)
	a.closeCause = make(chan error, 1)
	a.start(ctx, a.findTargetsLocked)
	conn, err := a.Wait(context.Background())
	if err != nil {
		if a.conn != nil {
			<-a.closeCause //nolint:errcheck // the handler may have opened, and err says why it closes
		}
		return 0, err
	}
	opened := time.Now()
	select {
	case cause = <-a.closeCause:
	case <-ctx.Done():
		_ = conn.Close()
		cause = <-a.closeCause
	}
	return max(time.Since(opened), 1), cause
}
