package reactor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goace/goace/internal/event/loop"
	"github.com/goace/goace/internal/event/timerq"
	"github.com/goace/goace/internal/sys/poller"
)

var (
	// ErrClosed means that the reactor has been closed. It also matches
	// [net.ErrClosed].
	ErrClosed = loop.ErrClosed
	// ErrEnded is RunOnce's error between End and Reset.
	ErrEnded = loop.ErrEnded
	// ErrRunning means that Run or RunOnce is already in progress.
	ErrRunning = loop.ErrRunning
	// ErrPostLimit means that [Config.PostLimit] jobs are already waiting.
	ErrPostLimit = loop.ErrPostLimit
	// ErrNotPollable is the error for registering what is always ready, such as
	// a regular file or a directory.
	ErrNotPollable = poller.ErrNotPollable
	// ErrRegistered is the error for registering a descriptor twice.
	ErrRegistered = errors.New("descriptor already has a handler")
	// ErrRemoved is the error for changing a registration that has ended.
	ErrRemoved = errors.New("registration has been removed")
	// ErrUnhandled is what the callbacks of [BaseHandler] return.
	ErrUnhandled = errors.New("handler has no callback for this event")
)

// Backend names the kernel interface that a reactor waits on.
type Backend string

const (
	// Auto is Epoll on Linux and Poll elsewhere.
	Auto Backend = ""
	// Epoll costs time in proportion to the ready descriptors. It needs Linux.
	Epoll Backend = "epoll"
	// Poll works on every Unix. It costs time in proportion to the registered
	// descriptors, and rounds waits up to whole milliseconds.
	Poll Backend = "poll"
)

// Config holds a reactor's options. The zero value is a good default.
type Config struct {
	Backend Backend
	// PostLimit bounds the posted functions and notifications that may wait.
	// Zero means 1,048,576.
	PostLimit int
	// AfterRound, if set, runs on the loop at the end of every round.
	AfterRound func()
	// BusyPoll is how long the loop goes on polling, instead of sleeping, after a
	// round that ran a callback. That saves the time of a wake-up, and keeps a
	// processor busy for as long. Zero means never; a negative value is an error.
	BusyPoll time.Duration
	// Logger is told of panics in callbacks. Nil means [slog.Default].
	Logger *slog.Logger
}

// loopRef lets package svc run an engine on a Reactor.
type loopRef = loop.Ref

// A Reactor is one event loop. Make it with [New] and free it with Close.
type Reactor struct {
	loopRef
	loop    *loop.Loop
	poller  poller.Poller
	backend Backend
	logger  *slog.Logger
	ready   []readyEvent // used only by the loop

	removals atomic.Int32 // len(removed), readable without the lock

	// mu guards the fields below and those of every Registration. It is taken before
	// the poller's locks, and never held during a callback.
	mu            sync.Mutex
	registrations []*Registration // by descriptor
	removed       []removal       // awaiting HandleClose
	signals       map[*subscription]struct{}
	closed        bool
}

// New returns a reactor that is not yet running.
func New(cfg Config) (*Reactor, error) {
	if cfg.BusyPoll < 0 {
		return nil, fmt.Errorf("reactor: BusyPoll is negative: %v", cfg.BusyPoll)
	}
	r := &Reactor{backend: cfg.Backend, logger: cfg.Logger, signals: map[*subscription]struct{}{}}
	if r.backend == Auto {
		if r.backend = Poll; runtime.GOOS == "linux" {
			r.backend = Epoll
		}
	}
	var err error
	switch r.backend {
	case Epoll:
		r.poller, err = poller.NewEpoll()
	case Poll:
		r.poller, err = poller.NewPoll()
	default:
		err = fmt.Errorf("unknown back end %q", cfg.Backend)
	}
	if err != nil {
		return nil, fmt.Errorf("reactor: %w", err)
	}
	r.loop = loop.New((*dispatcher)(r), loop.Config{
		Logger:       cfg.Logger,
		PostLimit:    cfg.PostLimit,
		AfterRound:   cfg.AfterRound,
		BusyPoll:     cfg.BusyPoll,
		TimersClosed: func(h timerq.Handler, cause error) { h.(Handler).HandleClose(NoFD, cause) },
	})
	r.loopRef = r.loop.Ref()
	return r, nil
}

// Backend returns the back end in use, never Auto.
func (r *Reactor) Backend() Backend { return r.backend }

// Run makes the caller the loop and handles rounds. It returns nil after End,
// the context's error when that ends, and [ErrClosed] after Close.
func (r *Reactor) Run(ctx context.Context) error {
	defer r.wakeIfRemovalsPending()
	return r.loop.Run(ctx)
}

// RunOnce waits up to timeout for work, handles one round and returns how many
// callbacks ran: none after a timeout or a bare Wake. A zero timeout never
// waits and a negative one has no limit.
func (r *Reactor) RunOnce(timeout time.Duration) (int, error) {
	defer r.wakeIfRemovalsPending()
	return r.loop.RunOnce(timeout)
}

// End makes Run return after the present round, and does not wait for that.
// Registrations, timers and posted work stay.
func (r *Reactor) End() { r.loop.End() }

// Ended reports whether End has been called since the last Reset.
func (r *Reactor) Ended() bool { return r.loop.Ended() }

// Reset lets an ended reactor run again.
func (r *Reactor) Reset() { r.loop.Reset() }

// Wake makes the loop run a round soon, even with nothing to do. Calls merge.
func (r *Reactor) Wake() { r.loop.Wake() }

// FD returns a descriptor that is readable whenever I/O, posted work or a Wake
// is waiting, so that another loop can drive this one with RunOnce(0). Timers
// do not show on it. It stays the reactor's, so remove it from the other loop
// before Close. With Poll, and after Close, it is [NoFD].
func (r *Reactor) FD() int {
	if r.loop.Closed() {
		return NoFD
	}
	return r.poller.FD()
}

// Close runs the work already posted, then calls HandleClose with [ErrClosed]
// for each registration, each signal subscription, and each handler that has
// timers. If the loop is running, all that happens there before Run returns,
// and Close does not wait; otherwise it happens in Close. Close may be repeated
// and always returns nil.
func (r *Reactor) Close() error {
	r.loop.Close()
	return nil
}
