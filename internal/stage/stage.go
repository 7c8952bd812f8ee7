package stage

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"

	"github.com/goace/goace/internal/closed"
	"github.com/goace/goace/msgblock"
)

// Package task exports and documents these errors.
var (
	ErrClosed = closed.Error("task: closed")
	ErrActive = errors.New("task: already active")
	ErrInUse  = errors.New("task: already in use")
)

// The low bits of Stage.state. A bit is never cleared. Every stop goes through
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

	onePut // the rest of the word counts the puts in progress
)

// Config is task.Config with the task already bound into each function.
type Config struct {
	Workers             int
	HighWater, LowWater int
	LockOSThread        bool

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
	state atomic.Int32

	// counted says whether puts in progress are counted in state. A stage with no
	// worker and no Close hook has nothing to wait for when it stops, so it saves
	// those two atomic writes a message.
	counted bool
	ordered bool

	// closeHook is not in Config, so that the many passive stages that have no
	// other setting can share zeroConfig.
	closeHook CloseHook
	cfg       *Config
	place     place
	lazy      atomic.Pointer[activeState] // nil until needActive is called
}

var zeroConfig Config

// Init sets the stage up. cfg and closeHook may be nil. ordered is task.Config.Ordered.
func (s *Stage) Init(cfg *Config, closeHook CloseHook, ordered bool) {
	if cfg == nil {
		cfg = &zeroConfig
	}
	s.cfg, s.closeHook = cfg, closeHook
	s.counted = cfg.Svc != nil || cfg.Workers > 0 || closeHook != nil
	s.ordered = ordered && cfg.Workers > 0 && cfg.Svc == nil
}

// CountPuts makes a stop wait for the puts in progress, as having workers or a
// Close hook does. Call it before the stage is used.
func (s *Stage) CountPuts() { s.counted = true }

// Ordered reports whether a worker must call [Stage.AwaitTurn] before it sends.
func (s *Stage) Ordered() bool { return s.ordered }

// Direct reports whether a put may skip [Stage.BeginPut] and [Stage.EndPut].
func (s *Stage) Direct() bool { return !s.counted && s.state.Load()&closing == 0 }

// BeginPut counts a put in progress. If the stage is closing it reports false
// instead, and the caller gives its message to [Stage.PutWhileClosing].
func (s *Stage) BeginPut() bool { return s.beginPutAndSet(0) }

// beginPutAndSet is BeginPut that also sets bits, in the same atomic step.
func (s *Stage) beginPutAndSet(bits int32) bool {
	for {
		state := s.state.Load()
		if state&closing != 0 {
			return false
		}
		if s.state.CompareAndSwap(state, (state+onePut)|bits) {
			return true
		}
	}
}

// EndPut follows a successful [Stage.BeginPut]. The last call on a closing stage
// carries the stop on, and so may run the final Close hook.
func (s *Stage) EndPut() {
	if state := s.state.Add(-onePut); state < onePut && state&closing != 0 {
		s.lastPutReturned()
	}
}

// is reports whether any of the bits is set.
func (s *Stage) is(bits int32) bool { return s.state.Load()&bits != 0 }
