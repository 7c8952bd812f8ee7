// Package loop is the event loop that the reactor and the proactor share: the
// order of a round, timers, posted work, sleeping, waking and stopping. A
// Backend supplies only the I/O.
package loop

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goace/goace/internal/closed"
	"github.com/goace/goace/internal/event/timerq"
	"github.com/goace/goace/internal/panics"
)

// Errors that the public loops export under the same names. ErrClosed also
// matches net.ErrClosed.
var (
	ErrClosed    = closed.Error("event loop is closed")
	ErrEnded     = errors.New("event loop has been ended")
	ErrRunning   = errors.New("event loop is already running")
	ErrPostLimit = errors.New("too much work is posted to the event loop")
)

// A Backend is a source of I/O events. Only Interrupt is called concurrently.
type Backend interface {
	// Poll collects events and counts them. It waits up to timeout, for ever
	// if that is negative, and may return early with none. The count includes
	// callbacks that are due for other reasons, or busy polling would delay them.
	Poll(timeout time.Duration) (int, error)
	// Dispatch runs the callbacks for what Poll collected and counts them.
	Dispatch() int
	// Interrupt makes the present or the next Poll return. It is never called
	// once Teardown has begun.
	Interrupt()
	// Teardown runs the last callbacks and frees everything.
	Teardown()
}

// Config holds a loop's options; the zero value is usable.
type Config struct {
	Logger     *slog.Logger
	PostLimit  int
	AfterRound func()
	// BusyPoll is how long the loop polls without sleeping after a round that ran
	// a callback. The caller has checked that it is not negative.
	BusyPoll time.Duration
	// TimersClosed is told of a handler that lost its timers to its own error
	// or panic, or to Close.
	TimersClosed func(h timerq.Handler, cause error)
	// OnThread, if set, runs work on the one thread that may use the backend,
	// and waits for it.
	OnThread func(work func())
	// Clock, if set, is the virtual clock of the timers. The loop cannot sleep by it,
	// so its owner calls only RunOnce(0), as [Loop.NextWork] advises.
	Clock *timerq.Clock
}

// A Loop runs rounds over one Backend. Its methods are safe from any goroutine.
//
// Its states are three independent flags. running means that a goroutine is inside
// Run or RunOnce. ended makes those return, and Reset clears it. closed is final,
// and leads to one teardown. Its locks (mu, interruptMu, and those of posts and
// timers) are never nested, nor held during a callback.
type Loop struct {
	backend Backend
	cfg     Config
	timers  *timerq.Queue
	posts   postQueue
	sleepState

	trimmer Trimmer       // the backend, if it is one
	trimDue time.Duration // timerq.Never while it has no surplus

	beforeRound func()
	progress    atomic.Uint32
	runs        atomic.Uint32

	guests      atomic.Pointer[[]Guest] // replaced under mu; nil until there has been one
	needsThread bool
	pollCall    pollCall

	current       runCall
	runRoundsFunc func() // l.runRounds, bound once to save an allocation

	ended, closed atomic.Bool

	// mu makes run and Close agree on which of them tears the loop down.
	mu      sync.Mutex
	running bool // some goroutine is inside run
}

// New returns a loop that is ready to run.
func New(backend Backend, cfg Config) *Loop {
	needsThread := cfg.OnThread != nil
	if !needsThread {
		cfg.OnThread = func(work func()) { work() }
	}
	if cfg.PostLimit <= 0 {
		cfg.PostLimit = DefaultPostLimit
	}
	l := &Loop{backend: backend, cfg: cfg, needsThread: needsThread, trimDue: timerq.Never}
	l.trimmer, _ = backend.(Trimmer)
	l.timers = timerq.New(cfg.Clock, l.WakeIfAsleep)
	l.runRoundsFunc = l.runRounds
	l.asleep.Store(true)
	return l
}

// Run handles rounds until End (nil), the end of ctx (its error) or Close (ErrClosed).
func (l *Loop) Run(ctx context.Context) error {
	defer context.AfterFunc(ctx, l.WakeIfAsleep)()
	l.runs.Add(1)
	_, err := l.run(runCall{ctx: ctx, deadline: timerq.Never})
	return err
}

// RunOnce waits up to timeout (for ever if negative) for work or a Wake,
// handles one round of it and counts the callbacks.
func (l *Loop) RunOnce(timeout time.Duration) (ran int, err error) {
	deadline := timerq.Never
	switch {
	case timeout == 0:
		deadline = 0
	case timeout > 0:
		deadline = timerq.Add(timerq.Now(), timeout)
	}
	return l.run(runCall{ctx: context.Background(), deadline: deadline, once: true})
}

// A runCall holds the arguments and results of one call of Run or RunOnce. It is
// stored in the Loop, because passing it through OnThread in a closure would
// allocate in every call.
type runCall struct {
	ctx      context.Context
	deadline time.Duration
	once     bool
	onCaller bool // see runsOnCaller

	ran      int
	err      error
	moveOver bool // the rounds are to go on with onCaller set
}

func (l *Loop) runRounds() {
	s := &l.current
	if s.once && l.ended.Load() {
		s.err = ErrEnded
		return
	}
	for s.err == nil && !l.stopping() {
		if s.err = s.ctx.Err(); s.err != nil {
			return
		}
		if s.moveOver = !s.onCaller && l.runsOnCaller(); s.moveOver {
			return
		}
		var woken bool
		s.ran, woken, s.err = l.round(s.ctx, s.deadline)
		if s.once && (s.ran > 0 || woken || timerq.Now() >= s.deadline) {
			return
		}
	}
}

// round waits no later than deadline, then runs each phase once.
func (l *Loop) round(ctx context.Context, deadline time.Duration) (ran int, woken bool, err error) {
	if err := l.poll(ctx, deadline); err != nil {
		return 0, false, err
	}
	woken = l.woken.Load() && l.woken.Swap(false)
	l.beginRound()
	ran = l.fireTimers()
	ran += l.runPosts(postsPerRound)
	ran += l.backend.Dispatch()
	if l.cfg.AfterRound != nil {
		l.Guard(l.cfg.AfterRound)
	}
	ran += l.endGuestsRound()
	l.trim()
	if ran > 0 {
		l.extendBusyPoll()
	}
	return ran, woken, nil
}

// run handles rounds as s says, unless the loop is closed or already running. If
// Close is called meanwhile, run tears the loop down before it returns.
func (l *Loop) run(s runCall) (ran int, err error) {
	l.mu.Lock()
	switch {
	case l.closed.Load():
		err = ErrClosed
	case l.running:
		err = ErrRunning
	default:
		l.running = true
	}
	l.mu.Unlock()
	if err != nil {
		return 0, err
	}
	returned := false
	defer func() {
		if !returned {
			for _, g := range l.currentGuests() {
				g.Interrupted()
			}
		}
		l.current = runCall{}
		l.markNotRunning()
		l.mu.Lock()
		l.running = false
		closed := l.closed.Load()
		l.mu.Unlock()
		if closed {
			l.teardown()
			err = ErrClosed
		}
	}()
	l.asleep.Store(false)
	if l.current = s; !l.runsOnCaller() {
		l.cfg.OnThread(l.runRoundsFunc)
	} else {
		l.current.moveOver = true
	}
	if l.current.moveOver {
		l.current.onCaller = true
		l.runRounds()
	}
	returned = true
	return l.current.ran, l.current.err
}

func (l *Loop) stopping() bool { return l.ended.Load() || l.closed.Load() }

// End makes Run return after its round; the loop stays ended until Reset.
func (l *Loop) End() {
	l.ended.Store(true)
	l.WakeIfAsleep()
}

// Ended reports whether End has been called since the last Reset.
func (l *Loop) Ended() bool { return l.ended.Load() }

// Reset lets an ended loop run again.
func (l *Loop) Reset() { l.ended.Store(false) }

// Close tears the loop down: at once if it is not running, and otherwise
// before Run returns, without waiting for that.
func (l *Loop) Close() {
	l.mu.Lock()
	repeated, running := l.closed.Swap(true), l.running
	l.mu.Unlock()
	switch {
	case repeated:
	case running:
		l.WakeIfAsleep()
	default:
		l.teardown()
	}
}

// Closed reports whether Close has been called.
func (l *Loop) Closed() bool { return l.closed.Load() }

// teardown tells the guests, runs the last posts, and closes the backend and then the
// timers. The steps are deferred so that all happen even if a callback calls runtime.Goexit.
func (l *Loop) teardown() {
	guests := l.currentGuests()
	for _, g := range guests {
		defer g.AfterClose()
	}
	if l.runsOnCaller() {
		defer l.closeTimers()
		defer l.cfg.OnThread(l.closeBackend)
		defer l.runLastPosts()
	} else {
		defer l.cfg.OnThread(func() {
			defer l.closeTimers()
			defer l.closeBackend()
			l.runLastPosts()
		})
	}
	for _, g := range guests {
		defer g.BeforeClose()
	}
}

func (l *Loop) closeBackend() {
	l.stopInterrupts()
	l.backend.Teardown()
}

func (l *Loop) closeTimers() {
	for _, h := range l.timers.Close() {
		l.timersClosed(h, ErrClosed)
	}
}

func (l *Loop) runLastPosts() {
	defer func() {
		if l.posts.count.Load() > 0 { // one called runtime.Goexit
			l.runLastPosts()
		}
	}()
	l.runPosts(l.posts.close())
}

// Guard calls f, and reports a panic instead of passing it on.
func (l *Loop) Guard(f func()) {
	defer l.recoverAndLog()
	f()
}

func (l *Loop) recoverAndLog() {
	if v := recover(); v != nil {
		_ = panics.Report(l.cfg.Logger, v)
	}
}
