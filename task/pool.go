package task

import (
	"cmp"
	"context"
	"log/slog"
	"runtime"

	"github.com/goace/goace/internal/stage"
	"github.com/goace/goace/msgqueue"
)

// DefaultLimit is the number of values that wait in a pool with a zero [PoolConfig].
const DefaultLimit = 16 * 1024

// PoolConfig describes a [Pool]. The zero value serves values first in, first out.
type PoolConfig[T any] struct {
	// Limit is the number of waiting values at which the pool is full. Zero
	// means DefaultLimit, and [msgqueue.Unbounded] means never.
	Limit int

	// Priority, if not nil, has the value of highest priority served first,
	// and of equals the oldest. It must be quick and must not call the pool.
	Priority func(T) uint64

	// Discard, if not nil, is given each value that Close drops.
	Discard func(T)

	// OnError is told at once of each error and panic of the pool's function,
	// on the worker. [Pool.Wait] returns them too. If it is nil, panics go to
	// Logger.
	OnError func(error)

	// Logger is given the panics that OnError is not told of, and those of
	// OnError itself. Nil means the default slog logger.
	Logger *slog.Logger

	// LockOSThread keeps each worker on an operating system thread of its own.
	LockOSThread bool
}

// A Pool runs one function on submitted values, on a fixed number of workers.
// Every method may be called from any goroutine, and only those that take a
// context wait. A refused value stays the caller's.
type Pool[T any] struct {
	workers stage.WorkerSet
	queue   *msgqueue.Queue[T]
	fn      func(context.Context, T) error
	cfg     PoolConfig[T]
}

// NewPool starts n workers that run fn, or GOMAXPROCS of them if n is zero. fn's
// context ends when the pool is closed. A worker that gets an error or a panic
// reports that and takes the next value. NewPool panics if fn is nil or a number
// is negative.
func NewPool[T any](n int, fn func(context.Context, T) error, cfg PoolConfig[T]) *Pool[T] {
	mustNotBeNegative("the number of workers", n)
	mustNotBeNegative("Limit", cfg.Limit)
	if fn == nil {
		panic("task: NewPool with a nil function")
	}
	queueCfg := msgqueue.Config[T]{HighWater: cmp.Or(cfg.Limit, DefaultLimit), Discard: cfg.Discard}
	if cfg.Priority != nil {
		// Every kind of submit adds at the tail, and workers dequeue by priority.
		// That takes the lowest first, so the priority is inverted.
		queueCfg.Priority = func(v T) uint64 { return ^cfg.Priority(v) }
	}
	p := &Pool[T]{queue: msgqueue.New(queueCfg), fn: fn, cfg: cfg}
	n = cmp.Or(n, runtime.GOMAXPROCS(0))
	ctx := p.workers.Add(n)
	for range n {
		go p.work(ctx)
	}
	return p
}

func (p *Pool[T]) work(ctx context.Context) {
	if p.cfg.LockOSThread {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
	}
	stage.RestartAfterGoexit(func() {
		for p.serveOne(ctx) {
		}
	}, func() { p.work(ctx) })
	p.workers.Returned(false)
	p.workers.Exited()
}

// serveOne runs the pool's function on the next value, and reports false if the
// worker should exit instead.
func (p *Pool[T]) serveOne(ctx context.Context) bool {
	if p.workers.AwaitResume(ctx) != nil {
		return false
	}
	from := msgqueue.Head
	if p.cfg.Priority != nil {
		from = msgqueue.ByPriority
	}
	// Closing the pool closes the queue, which ends this wait. Passing ctx as well
	// would only make each wait cost more.
	v, err := p.queue.DequeueFrom(context.Background(), from)
	if err != nil {
		return false
	}
	if p.workers.AwaitResume(ctx) != nil {
		if p.cfg.Discard != nil {
			p.cfg.Discard(v)
		}
		return false
	}
	stage.Protect(func() error { return p.fn(ctx, v) }, func(err error, panicked bool) {
		if panicked || err != nil && !stage.CausedByStop(ctx, err) {
			p.workers.Report(err, p.cfg.Logger, p.cfg.OnError)
		}
	})
	return true
}

// Submit queues v for a worker, and waits while the pool is full. The error is
// [ErrClosed] or ctx's.
func (p *Pool[T]) Submit(ctx context.Context, v T) error {
	return stage.QueueError(p.queue.Enqueue(ctx, v))
}

// TrySubmit is like [Pool.Submit], but fails with [msgqueue.ErrFull] instead of waiting.
func (p *Pool[T]) TrySubmit(v T) error { return stage.QueueError(p.queue.TryEnqueue(v)) }

// ForceSubmit queues v even if the pool is full, and reports whether it is full
// afterwards. It is for an event loop, which may neither wait nor drop. Memory
// stays bounded only if the caller then stops until [Pool.AfterRoom] calls back.
// The only error is [ErrClosed].
func (p *Pool[T]) ForceSubmit(v T) (full bool, err error) {
	full, err = p.queue.ForceEnqueue(v)
	return full, stage.QueueError(err)
}

// AfterRoom calls f once, as soon as the pool is not full or refuses values: at
// once, or on the goroutine that brings that about. f must not wait. stop
// reports whether it prevented the call.
func (p *Pool[T]) AfterRoom(f func()) (stop func() bool) { return p.queue.AfterRoom(f) }

// Queued returns the number of values that no worker has taken.
func (p *Pool[T]) Queued() int { return p.queue.Count() }

// Workers returns the number of workers that have not ended.
func (p *Pool[T]) Workers() int { return p.workers.Count() }

// Suspend stops workers from starting on values until [Pool.Resume]. An idle
// worker may take one from the queue and hold it. A suspended pool does not drain.
func (p *Pool[T]) Suspend() { p.workers.Suspend() }

// Resume undoes [Pool.Suspend].
func (p *Pool[T]) Resume() { p.workers.Resume() }

// Close refuses further values, drops the queued ones and ends the workers'
// context. It does not wait, and may be repeated.
func (p *Pool[T]) Close() {
	p.queue.Deactivate()
	p.workers.Cancel()
	p.queue.Close()
}

// Shutdown refuses further values, lets the workers handle the queued ones and
// then returns as [Pool.Wait] does. If ctx ends first it closes the pool. It may
// be repeated.
func (p *Pool[T]) Shutdown(ctx context.Context) error {
	p.queue.Drain()
	defer p.Close()
	return p.Wait(ctx)
}

// Wait waits until the pool has been stopped and its workers have ended. It
// returns ctx's error, or else the function's first 16 errors and panics,
// joined. The function itself must not call Wait or Shutdown.
func (p *Pool[T]) Wait(ctx context.Context) error { return p.workers.Wait(ctx) }

func (p *Pool[T]) cancelWorkers() { p.Close() }
