package stage

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"

	"github.com/goace/goace/internal/closed"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

// Package task exports and documents these errors.
var (
	ErrClosed = closed.Error("task: closed")
	ErrActive = errors.New("task: already active")
	ErrInUse  = errors.New("task: already in use")
)

// The low bits of Stage.state. Only holdsPuts is ever cleared. Every stop goes through
// closing, putsDone, finishing and finished, in that order; aborted and retiring
// say what kind of stop it is, and a stop with neither is a drain.
const (
	opened          = 1 << iota // Open has been called, or a stream has claimed the stage
	moduleClosedRun             // the ModuleClosed hook has been started, or must not run
	openFailed                  // opening failed, so the final Close hook must not run
	closing                     // the stage has been told to stop, and accepts no new put
	retiring                    // its module is being taken out of a stream
	closePending                // its stream is being closed, and will close it shortly
	canceled                    // that stream has cancelled its workers, which may drop their messages
	aborted                     // Close has been called
	putsDone                    // it is closing, and the last put in progress has returned
	finishing                   // a goroutine has begun to run the final Close hook
	finished                    // that hook has returned, and no held message is left
	holdsPuts                   // its module is suspended, or the messages held meanwhile are being handled
	keepsQueued                 // Close leaves the queued messages

	// These two are settings. They are kept here so that a put tests one word.
	//
	// A stage with no worker and no Close hook has nothing to wait for when it stops.
	// It is not counted, which saves two atomic writes a message.
	counted // puts in progress are counted
	ordered // workers send in the order in which they took their messages

	onePut // the rest of the word counts the puts in progress
)

// Config is task.Config with the task already bound into each function.
type Config struct {
	Workers             int
	HighWater, LowWater int
	LockOSThread        bool
	OnlyQueues          bool // a put does nothing but queue its message
	Queue               *msgqueue.Queue[*msgblock.Block]

	Handle       func(context.Context, *msgblock.Block) error // what a worker runs on each message if Svc is nil
	Svc          func(context.Context) error
	Open         func(context.Context) error
	ModuleClosed func()
	OnError      func(error)
	Logger       *slog.Logger
}

// A CloseHook is task.Config.Close with the task already bound into it.
type CloseHook func(context.Context, Reason) error

// A Reason says why a [CloseHook] runs. The values mean what those of task.Reason do.
type Reason uint8

// The reasons.
const (
	WorkerExit Reason = iota
	LastWorkerExit
	Aborted
	Drained
	Retired
)

// A Stage is the state of one task. Call [Stage.Init] before anything else.
type Stage struct {
	state atomic.Int64

	// closeHook is not in Config, so that the many passive stages that have no
	// other setting can share zeroConfig.
	closeHook CloseHook
	cfg       *Config
	place     place
	lazy      atomic.Pointer[activeState] // nil until needActive is called
}

var zeroConfig Config

// Init sets the stage up. cfg and closeHook may be nil. keepOrder is task.Config.Ordered.
func (s *Stage) Init(cfg *Config, closeHook CloseHook, keepOrder bool) {
	if cfg == nil {
		cfg = &zeroConfig
	}
	s.cfg, s.closeHook = cfg, closeHook
	if cfg.Svc != nil || cfg.Workers > 0 || cfg.Queue != nil || closeHook != nil {
		s.CountPuts()
	}
	if keepOrder && cfg.Workers > 0 && cfg.Svc == nil {
		s.state.Or(ordered)
	}
}

// CountPuts makes a stop wait for the puts in progress, as having workers or a
// Close hook does. Call it before the stage is used.
func (s *Stage) CountPuts() { s.state.Or(counted) }

// Ordered reports whether a worker must call [Stage.AwaitTurn] before it sends.
func (s *Stage) Ordered() bool { return s.state.Load()&ordered != 0 }

// Direct reports whether a put may skip [Stage.Admit] and [Stage.EndPut].
func (s *Stage) Direct() bool { return s.state.Load()&(counted|closing|holdsPuts) == 0 }

// DirectTo reports whether s is not [Stage.Ordered] and next is [Stage.Direct]. It is
// one comparison, because it runs for each message at each passive stage.
func (s *Stage) DirectTo(next *Stage) bool {
	return s.state.Load()&ordered|next.state.Load()&(counted|closing|holdsPuts) == 0
}

// Admit counts a put in progress. If the stage is closing or holds puts it reports
// false instead, and the caller gives its message to [Stage.PutNotAdmitted].
func (s *Stage) Admit() bool { return s.beginPutAndSet(closing|holdsPuts, 0) }

// BeginPut counts a put in progress, or reports false if the stage is closing.
func (s *Stage) BeginPut() bool { return s.beginPutAndSet(closing, 0) }

// beginPutAndSet counts a put and sets bits in one atomic step, unless one of the
// bits in refuse is set.
func (s *Stage) beginPutAndSet(refuse, bits int64) bool {
	for {
		state := s.state.Load()
		if state&refuse != 0 {
			return false
		}
		if s.state.CompareAndSwap(state, (state+onePut)|bits) {
			return true
		}
	}
}

// EndPut follows a successful Admit or BeginPut. The last call on a closing stage
// carries the stop on, and so may run the final Close hook.
func (s *Stage) EndPut() {
	if state := s.state.Add(-onePut); state < onePut && state&closing != 0 {
		s.lastPutReturned()
	}
}

// is reports whether any of the bits is set.
func (s *Stage) is(bits int64) bool { return s.state.Load()&bits != 0 }
