package proactor

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goace/goace/internal/event/loop"
	"github.com/goace/goace/internal/event/timerq"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/reactor"
)

// loopRef lets package svc run an engine on a Proactor.
type loopRef = loop.Ref

// A Proactor is one event loop. Make it with [New] and free it with Close.
//
// With io_uring the callbacks run on a thread that the proactor owns, while the
// caller of Run waits. Once svc.StartOn has been given the proactor, they run on the
// caller's goroutine instead.
type Proactor struct {
	loopRef
	loop     *loop.Loop
	driver   driver
	cfg      Config
	fallback error
	group    *Group // where accepted handles go; nil for this proactor

	outstanding atomic.Int64

	// mu guards what other goroutines share with the loop. It is never held during a
	// callback.
	mu       sync.Mutex
	commands []command
	handles  []*Handle
	closed   bool

	// Only the loop uses these.
	callbacksRun  int // callbacks in this completion phase
	spareCommands []command
	completing    worklist[*op]   // finished, and awaiting the completion phase
	toRelease     *msgblock.Block // a chain that releaseDeferred will release
	files         fileSender
}

// New returns a proactor that is not yet running. If RLIMIT_MEMLOCK is used up
// just after other proactors were closed, it waits up to two seconds for the kernel
// to free them.
func New(cfg Config) (*Proactor, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, fmt.Errorf("proactor: %w", err)
	}
	p := &Proactor{cfg: cfg}
	loopConfig := loop.Config{
		Logger:       cfg.Logger,
		PostLimit:    cfg.PostLimit,
		AfterRound:   cfg.AfterRound,
		BusyPoll:     cfg.BusyPoll,
		TimersClosed: func(h timerq.Handler, cause error) { h.(reactor.Handler).HandleClose(reactor.NoFD, cause) },
	}
	if cfg.Backend == Auto || cfg.Backend == URing {
		if p.driver, loopConfig.OnThread, err = newRingDriver(p); err == nil {
			p.cfg.Backend = URing
		} else if p.fallback = fmt.Errorf("%w: %w", ErrNoURing, err); cfg.Backend == URing {
			return nil, fmt.Errorf("proactor: %w", p.fallback)
		}
	}
	if p.driver == nil {
		emulation, err := newEmulation(p)
		if err != nil {
			return nil, fmt.Errorf("proactor: %w", err)
		}
		p.driver, p.cfg.Backend = emulation, Backend(emulation.reactor.Backend())
	}
	p.loop = loop.New((*dispatcher)(p), loopConfig)
	p.loopRef = p.loop.Ref()
	return p, nil
}

func (p *Proactor) logger() *slog.Logger { return cmp.Or(p.cfg.Logger, slog.Default()) }

// Backend returns the back end in use, never Auto.
func (p *Proactor) Backend() Backend { return p.cfg.Backend }

// Fallback says why Auto did not give io_uring, and is otherwise nil.
func (p *Proactor) Fallback() error { return p.fallback }

// Run handles rounds. It returns nil after End, the context's error when that
// ends, and [ErrClosed] after Close. One goroutine at a time may run the loop;
// another gets [ErrRunning].
func (p *Proactor) Run(ctx context.Context) error { return p.loop.Run(ctx) }

// RunOnce waits up to timeout for work, handles one round and returns how many
// callbacks ran: none after a timeout or a bare Wake. A zero timeout never
// waits and a negative one has no limit. The errors are [ErrEnded], [ErrRunning]
// and [ErrClosed].
func (p *Proactor) RunOnce(timeout time.Duration) (int, error) { return p.loop.RunOnce(timeout) }

// End makes Run return after the present round, and does not wait for that.
// Operations, timers and posted work stay.
func (p *Proactor) End() { p.loop.End() }

// Ended reports whether End has been called since the last Reset.
func (p *Proactor) Ended() bool { return p.loop.Ended() }

// Reset lets an ended proactor run again.
func (p *Proactor) Reset() { p.loop.Reset() }

// Wake makes the loop run a round soon, even with nothing to do. Calls merge.
func (p *Proactor) Wake() { p.loop.Wake() }

// Close runs the work already posted, completes every operation, with
// [ErrClosed] unless it finishes first, closes every handle and drops the timers.
// If the loop is running, all that happens there before Run returns, and Close
// does not wait. Otherwise it happens in the first call of Close, which waits
// for any disk transfer that has begun. Close may be repeated and always returns nil.
func (p *Proactor) Close() error {
	p.loop.Close()
	return nil
}

// Post queues f to run on the loop, in order with other posts. A function that
// was accepted runs, during Close at the latest. The errors are [ErrClosed] and
// [ErrPostLimit].
func (p *Proactor) Post(f func()) error { return p.loop.Post(f) }

// PostCompletion is like Post, but has done called with a result of the caller's
// making, as if an operation had completed. It consumes r.Block even if it
// fails.
func (p *Proactor) PostCompletion(r Result, done func(Result)) error {
	err := p.loop.Post(func() { p.call(done, &r) })
	if err != nil {
		r.Block.Release()
	}
	return err
}

// Schedule calls h.HandleTimeout with value on the loop after delay, and then
// every interval if that is positive. It follows [reactor.Reactor.Schedule].
func (p *Proactor) Schedule(h reactor.Handler, value any, delay, interval time.Duration) (*reactor.Timer, error) {
	t, err := p.loop.Schedule(h, value, delay, interval)
	if err != nil {
		return nil, fmt.Errorf("proactor: schedule: %w", err)
	}
	return (*reactor.Timer)(t), nil
}

// AfterFunc calls f on the loop after delay, unless the proactor closes first.
func (p *Proactor) AfterFunc(delay time.Duration, f func()) *reactor.Timer {
	return (*reactor.Timer)(p.loop.AfterFunc(delay, f))
}

// CancelTimers stops all of h's timers and returns how many were pending.
func (p *Proactor) CancelTimers(h reactor.Handler) int { return p.loop.CancelTimers(h) }
