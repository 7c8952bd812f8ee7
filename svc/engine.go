package svc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"runtime"
	"runtime/pprof"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goace/goace/internal/event/loop"
	"github.com/goace/goace/internal/tlspump"
	"github.com/goace/goace/proactor"
)

// The stages of an engine, in order.
const (
	running int32 = iota
	draining
	stopped
)

// An Engine is a group of running event loops. Any goroutine may call its methods.
type Engine struct {
	simulatorHook //nolint:unused // package svctest uses it

	loops      []*Loop
	backend    Backend
	fallback   error
	simulated  bool // it is of package svctest, and has no descriptors
	logger     *slog.Logger
	handshakes handshakes
	budget     *budget // nil without one
	// stallThreshold is not positive if stalls go unreported.
	stallThreshold time.Duration
	// handshakeTurns lets as many handshakes compute at once as there are processors.
	handshakeTurns *tlspump.Limiter

	stage      atomic.Int32 // written under mu
	goroutines atomic.Int64
	done       chan struct{}
	// holdsBeingTold counts the holds that calls of stop are telling. A user's loop takes
	// posts until that is over, so that a connector can report on the loop.
	holdsBeingTold atomic.Int64

	mu       sync.Mutex
	users    int // connections and holds; a shutdown ends when there are none
	holds    map[*hold]struct{}
	balancer balancer
}

// A hold is something other than a connection that keeps the engine running; see Hold.
type hold struct{ onStop func() }

// Start starts an engine's loops. Their goroutines have the pprof labels goace.loop, an
// index into [Engine.Loops], and goace.backend.
//
// With [Auto], a system that refuses io_uring
// gets epoll or poll, and [Engine.Fallback] says why; with [URing] the error
// wraps [proactor.ErrNoURing].
func Start(cfg Config) (*Engine, error) {
	e, err := newEngine(cfg)
	if err != nil {
		return nil, err
	}
	err = e.makeLoops(cfg, cfg.Backend == Auto || cfg.Backend == URing)
	if cfg.Backend == Auto && errors.Is(err, proactor.ErrNoURing) {
		e.fallback, err = err, e.makeLoops(cfg, false)
	}
	if err != nil {
		return nil, fmt.Errorf("svc: start: %w", err)
	}
	e.goroutines.Add(1) // so that done cannot be closed before every loop has started
	for _, l := range e.loops {
		loop.Of(l.core).BeforeRound(l.beginRound)
		l.core.Wake() // the first round labels the goroutine
		e.spawn(l.run)
	}
	e.goroutineEnded()
	return e, nil
}

func newEngine(cfg Config) (*Engine, error) {
	if min(cfg.Loops, cfg.PostLimit, cfg.HandshakeLimit) < 0 || cfg.BusyPoll < 0 || cfg.MemoryBudget < 0 {
		return nil, errors.New("svc: start: negative number in Config")
	}
	e := &Engine{logger: cmp.Or(cfg.Logger, slog.Default()), done: make(chan struct{}), holds: map[*hold]struct{}{}}
	e.stallThreshold = cmp.Or(cfg.StallThreshold, time.Second)
	if cfg.MemoryBudget > 0 {
		e.budget = &budget{limit: cfg.MemoryBudget}
	}
	e.handshakes.limit = cmp.Or(cfg.HandshakeLimit, 8192)
	e.handshakeTurns = tlspump.NewLimiter(runtime.GOMAXPROCS(0))
	return e, nil
}

func (e *Engine) makeLoops(cfg Config, useURing bool) error {
	useBackend := (*Loop).useReactor
	if useURing {
		useBackend = (*Loop).useRing
	}
	for range cmp.Or(cfg.Loops, runtime.GOMAXPROCS(0)) {
		l := newLoop(e)
		var err error
		if e.backend, err = useBackend(l, cfg); err != nil {
			for _, made := range e.loops {
				made.closeCore()
			}
			e.loops = nil
			return err
		}
		e.loops = append(e.loops, l)
	}
	return nil
}

// spawn starts a goroutine that Wait waits for. Only a loop may call it.
func (e *Engine) spawn(f func()) {
	e.goroutines.Add(1)
	go func() {
		defer e.goroutineEnded()
		pprof.SetGoroutineLabels(context.Background()) // or it would pass for the loop in a profile
		f()
	}()
}

func (e *Engine) goroutineEnded() {
	if e.goroutines.Add(-1) == 0 {
		close(e.done)
		e.wakeLoops() // a user's RunOnce may be waiting, to look at Done next
	}
}

// Backend returns the back end in use, never Auto.
func (e *Engine) Backend() Backend { return e.backend }

// Fallback says why Auto did not give io_uring, and is otherwise nil.
func (e *Engine) Fallback() error { return e.fallback }

// Logger returns the logger that the engine reports to, never nil.
func (e *Engine) Logger() *slog.Logger { return e.logger }

// Loops returns the engine's loops.
func (e *Engine) Loops() []*Loop { return slices.Clone(e.loops) }

// Conns returns the connections that the loops have now, including those in a handshake or
// closing. It waits for no loop, so it also lists those of one that is blocked.
func (e *Engine) Conns() (all []*Conn) {
	for _, l := range e.loops {
		l.connsMu.Lock()
		all = append(all, l.conns...)
		l.connsMu.Unlock()
	}
	return all
}

// Hold ties something to the engine's life, as acceptors are. When the engine is
// told to stop, that call runs onStop, which must not wait. A shutdown then
// lasts until release is called, which may be repeated. The error is [ErrStopped].
func (e *Engine) Hold(onStop func()) (release func(), err error) {
	h := &hold{onStop}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.stage.Load() != running {
		return nil, ErrStopped
	}
	e.users++
	e.holds[h] = struct{}{}
	return sync.OnceFunc(func() {
		e.mu.Lock()
		delete(e.holds, h)
		e.mu.Unlock()
		e.removeUser()
	}), nil
}

// addConn is countConn for a connection that has a descriptor.
func (e *Engine) addConn(best *Loop) (*Loop, error) {
	if e.simulated {
		return nil, errSimulatedFD
	}
	return e.countConn(best)
}

// countConn counts a new connection, and returns the loop that is to have it: best, unless that
// is nil.
func (e *Engine) countConn(best *Loop) (*Loop, error) {
	e.mu.Lock()
	if e.stage.Load() != running {
		e.mu.Unlock()
		return nil, ErrStopped
	}
	e.users++
	var probe *loopProbe
	if best == nil {
		best, probe = e.balancer.choose(e.loops)
	}
	best.counters.connections.Add(1)
	best.counters.adopted.Add(1)
	e.mu.Unlock()
	if probe != nil {
		probe.send(best)
	}
	return best, nil
}

// removeUser counts the end of a connection or a hold.
func (e *Engine) removeUser() {
	e.mu.Lock()
	e.users--
	drained := e.users == 0 && e.stage.Load() == draining
	e.mu.Unlock()
	if drained {
		e.stop(stopped)
	}
}

// stop moves the engine on to that stage, and tells the holds and the loops.
func (e *Engine) stop(stage int32) {
	e.mu.Lock()
	if e.users == 0 {
		stage = stopped
	}
	holds := slices.Collect(maps.Keys(e.holds))
	clear(e.holds)
	e.holdsBeingTold.Add(int64(len(holds)))
	e.stage.Store(max(stage, e.stage.Load()))
	e.mu.Unlock()
	defer e.wakeLoops()
	defer e.holdsBeingTold.Add(-int64(len(holds)))
	for _, h := range holds {
		if h.onStop != nil {
			h.onStop()
		}
	}
}

func (e *Engine) wakeLoops() {
	for _, l := range e.loops {
		l.core.Wake()
	}
}

// Drain begins a shutdown and does not wait, so a callback may call it. Acceptors
// close, new connections are refused, and each handler gets HandleShutdown. The
// engine stops when the last connection has closed.
//
// A client that was accepted, and is still in its TLS handshake or awaits its first read,
// has one second to open and send. Its HandleShutdown comes after that first input.
func (e *Engine) Drain() { e.stop(draining) }

// Shutdown is Drain followed by Wait. If ctx ends first, it closes the engine and
// returns ctx's error without waiting; call Wait before the process exits.
// It may be repeated. From a callback it can only time out: use Drain there.
func (e *Engine) Shutdown(ctx context.Context) error {
	e.Drain()
	err := e.Wait(ctx)
	if err != nil {
		e.stop(stopped)
	}
	return err
}

// Close closes the acceptors, and has the loops close every connection with
// [ErrStopped] and end. It does not wait for them, so a callback may call it. It
// may be repeated, and always returns nil.
func (e *Engine) Close() error {
	e.stop(stopped)
	return nil
}

// Done is closed when the engine has stopped, as [Engine.Wait] would find. With
// [StartOn], a RunOnce that is waiting then returns.
func (e *Engine) Done() <-chan struct{} { return e.done }

// Wait waits until the engine has stopped: every callback has returned, and every
// goroutine and descriptor is gone. The only error is ctx's.
func (e *Engine) Wait(ctx context.Context) error {
	select {
	case <-e.done:
	case <-ctx.Done():
		if e.goroutines.Load() > 0 {
			return ctx.Err()
		}
	}
	return nil
}
