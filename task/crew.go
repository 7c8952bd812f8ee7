package task

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/goace/goace/internal/panics"
)

// maxErrors bounds what a long-lived task or pool keeps for Wait.
const maxErrors = 16

// A crew is the bookkeeping for a set of workers that tasks and pools share.
type crew struct {
	suspended atomic.Bool
	deserted  atomic.Bool // every worker has gone, and one of them by a panic

	mu       sync.Mutex
	running  int // workers in their body
	alive    int // those, and the ones still in the Close hook
	panicked bool
	ctx      context.Context
	stop     context.CancelFunc
	errs     []error
	moreErrs int
	changed  chan struct{} // made by a waiter, closed by broadcast
}

// hireLocked counts n new workers and returns their context.
func (c *crew) hireLocked(n int) context.Context {
	if c.alive == 0 {
		c.errs, c.moreErrs = nil, 0
	}
	if c.running == 0 {
		c.panicked = false
		c.deserted.Store(false)
	}
	if c.ctx == nil || c.ctx.Err() != nil {
		c.ctx, c.stop = context.WithCancel(context.Background())
	}
	c.running += n
	c.alive += n
	return c.ctx
}

// returned notes that a worker's body has ended, and reports whether it was the last.
func (c *crew) returned(panicked bool) (last bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.running--
	c.panicked = c.panicked || panicked
	if c.running == 0 {
		c.deserted.Store(c.panicked)
		c.stop()
	}
	return c.running == 0
}

// exited notes that a worker has run its last hook.
func (c *crew) exited() {
	c.mu.Lock()
	c.alive--
	c.mu.Unlock()
	c.broadcast()
}

func (c *crew) count() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.running
}

func (c *crew) cancel() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stop != nil {
		c.stop()
	}
}

func (c *crew) resume() {
	c.suspended.Store(false)
	c.broadcast()
}

func (c *crew) awaitResume(ctx context.Context) error {
	if !c.suspended.Load() {
		return nil
	}
	return c.await(ctx, func() bool { return !c.suspended.Load() })
}

func (c *crew) broadcast() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.changed != nil {
		close(c.changed)
		c.changed = nil
	}
}

// await waits until done, which runs with c.mu held, reports true.
func (c *crew) await(ctx context.Context, done func() bool) error {
	for {
		c.mu.Lock()
		if done() {
			c.mu.Unlock()
			return nil
		}
		if c.changed == nil {
			c.changed = make(chan struct{})
		}
		changed := c.changed
		c.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// report keeps err for Wait and tells the listeners that are not nil.
func (c *crew) report(err error, listeners ...func(error)) {
	c.mu.Lock()
	if len(c.errs) < maxErrors {
		c.errs = append(c.errs, err)
	} else {
		c.moreErrs++
	}
	c.mu.Unlock()

	told := false
	for _, tell := range listeners {
		if tell != nil {
			tellSafely(tell, err)
			told = true
		}
	}
	if p, ok := errors.AsType[*PanicError](err); ok && !told {
		slog.Error("task panicked", "err", err, "stack", string(p.Stack))
	}
}

// tellSafely keeps a listener's own panic from costing a worker or its turn.
func tellSafely(tell func(error), err error) {
	defer func() {
		if value := recover(); value != nil {
			_ = panics.Report(nil, value, "err", err)
		}
	}()
	tell(err)
}

func (c *crew) err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := errors.Join(c.errs...)
	if c.moreErrs > 0 {
		return fmt.Errorf("%w\ntask: and %d more errors", err, c.moreErrs)
	}
	return err
}

var errGoexit = errors.New("runtime.Goexit was called")

// protect runs body and then, however that ends, after. If it ends by a panic or
// by runtime.Goexit, after gets a *PanicError and true.
func protect(body func() error, after func(err error, panicked bool)) {
	var err error
	returned := false
	defer func() {
		if !returned {
			value := recover()
			if value == nil {
				value = errGoexit
			}
			err = panics.New(value)
		}
		after(err, !returned)
	}()
	err = body()
	returned = true
}

// outliveGoexit runs body. If that ends the goroutine, a new one runs again.
func outliveGoexit(body, again func()) {
	returned := false
	defer func() {
		if !returned {
			go again()
		}
	}()
	body()
	returned = true
}

// causedByStop reports whether err merely echoes that ctx was cancelled.
func causedByStop(ctx context.Context, err error) bool {
	return ctx.Err() != nil && (errors.Is(err, context.Canceled) || errors.Is(err, ErrClosed))
}
