package stage

import (
	"cmp"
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

// A WorkerSet counts the worker goroutines of a stage or a pool, cancels and
// suspends them, and collects their errors. Its owner starts the goroutines, and
// each calls [WorkerSet.Returned] and then [WorkerSet.Exited]. The zero value is empty.
type WorkerSet struct {
	suspended      atomic.Bool
	allWorkersDied atomic.Bool // no worker is running, and at least one ended by a panic

	mu       sync.Mutex
	running  int  // workers that have not called Returned
	alive    int  // workers that have not called Exited, so also those in the Close hook
	panicked bool // a worker has ended by a panic since running last rose from zero
	ctx      context.Context
	stop     context.CancelFunc
	errs     []error
	moreErrs int           // the number of errors beyond maxErrors
	changed  chan struct{} // made by await, and closed by broadcast
}

// Add counts n new workers and returns their context.
func (ws *WorkerSet) Add(n int) context.Context {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	return ws.addLocked(n)
}

func (ws *WorkerSet) addLocked(n int) context.Context {
	if ws.alive == 0 {
		ws.errs, ws.moreErrs = nil, 0
	}
	if ws.running == 0 {
		ws.panicked = false
		ws.allWorkersDied.Store(false)
	}
	if ws.ctx == nil || ws.ctx.Err() != nil {
		ws.ctx, ws.stop = context.WithCancel(context.Background())
	}
	ws.running += n
	ws.alive += n
	return ws.ctx
}

// Returned notes that a worker's body has ended, and reports whether it was the
// last.
func (ws *WorkerSet) Returned(panicked bool) (last bool) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.running--
	ws.panicked = ws.panicked || panicked
	if ws.running == 0 {
		ws.allWorkersDied.Store(ws.panicked)
		ws.stop()
	}
	return ws.running == 0
}

// Exited notes that a worker has run its last hook.
func (ws *WorkerSet) Exited() {
	ws.mu.Lock()
	ws.alive--
	ws.mu.Unlock()
	ws.broadcast()
}

// Count returns the number of workers whose body has not ended.
func (ws *WorkerSet) Count() int {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	return ws.running
}

// Cancel ends the context of the running workers.
func (ws *WorkerSet) Cancel() {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if ws.stop != nil {
		ws.stop()
	}
}

// Suspend makes [WorkerSet.AwaitResume] wait.
func (ws *WorkerSet) Suspend() { ws.suspended.Store(true) }

// Resume undoes [WorkerSet.Suspend].
func (ws *WorkerSet) Resume() {
	ws.suspended.Store(false)
	ws.broadcast()
}

// AwaitResume waits while the set is suspended. The only error is ctx's.
func (ws *WorkerSet) AwaitResume(ctx context.Context) error {
	if !ws.suspended.Load() {
		return nil
	}
	return ws.await(ctx, func() bool { return !ws.suspended.Load() })
}

// broadcast wakes every goroutine in await to check its condition again.
func (ws *WorkerSet) broadcast() {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if ws.changed != nil {
		close(ws.changed)
		ws.changed = nil
	}
}

// await waits until done, which runs with ws.mu held, reports true.
func (ws *WorkerSet) await(ctx context.Context, done func() bool) error {
	for {
		ws.mu.Lock()
		if done() {
			ws.mu.Unlock()
			return nil
		}
		if ws.changed == nil {
			ws.changed = make(chan struct{})
		}
		changed := ws.changed
		ws.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Report keeps err for Wait and passes it to the listeners that are not nil. If
// there is none and err is a panic, it logs that. A nil logger means slog's
// default.
func (ws *WorkerSet) Report(err error, logger *slog.Logger, listeners ...func(error)) {
	ws.mu.Lock()
	if len(ws.errs) < maxErrors {
		ws.errs = append(ws.errs, err)
	} else {
		ws.moreErrs++
	}
	ws.mu.Unlock()

	told := false
	for _, listener := range listeners {
		if listener != nil {
			callListener(listener, err, logger)
			told = true
		}
	}
	if p, ok := errors.AsType[*panics.Error](err); ok && !told {
		cmp.Or(logger, slog.Default()).Error("task panicked", "err", err, "stack", string(p.Stack))
	}
}

// callListener logs a panic of the listener, which would otherwise end the worker
// and leave the other workers waiting for their turn.
func callListener(listener func(error), err error, logger *slog.Logger) {
	defer func() {
		if value := recover(); value != nil {
			_ = panics.Report(logger, value, "err", err)
		}
	}()
	listener(err)
}

// Wait waits until every worker has exited. It returns ctx's error, or else the
// reported errors, joined.
func (ws *WorkerSet) Wait(ctx context.Context) error {
	if err := ws.await(ctx, func() bool { return ws.alive == 0 }); err != nil {
		return err
	}
	return ws.err()
}

func (ws *WorkerSet) err() error {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	err := errors.Join(ws.errs...)
	if ws.moreErrs > 0 {
		return fmt.Errorf("%w\ntask: and %d more errors", err, ws.moreErrs)
	}
	return err
}
