package task

import (
	"context"
	"sync/atomic"

	"github.com/goace/goace/msgblock"
)

// The low bits of Task.state. They are only ever set.
const (
	opened     = 1 << iota
	warned     // the ModuleClosed hook has been started
	openFailed // so the final Close hook is not owed
	closing    // Put admits nothing more
	retiring
	doomed // its stream is being closed
	halted // and its workers are cancelled, so what they held may be lost
	aborted
	quiet     // closing, and the last Put has returned
	finishing // someone is running the final Close hook
	finished

	onePut // the rest of the word counts the calls of Put in progress
)

// A Task handles the message blocks that are put to it, on the sender's
// goroutine or on workers of its own. It must be made by [New].
type Task struct {
	put   PutFunc // what the sender's goroutine runs
	next  atomic.Pointer[Task]
	state atomic.Int32

	// counted says whether calls of Put are counted. A task with nothing to
	// close or drain saves the two atomic writes.
	counted bool
	ordered bool

	close func(context.Context, *Task, Reason) error
	cfg   *Config // shared by the tasks that set only Put and Close
	place place
	lazy  atomic.Pointer[activity]
}

var passiveConfig Config

// New returns a task that has no worker yet. It panics if a number in cfg is
// negative.
func New(cfg Config) *Task {
	mustNotBeNegative("Workers", cfg.Workers)
	mustNotBeNegative("HighWater", cfg.HighWater)
	mustNotBeNegative("LowWater", cfg.LowWater)

	active := cfg.Svc != nil || cfg.Workers > 0
	if cfg.Put == nil && cfg.Svc == nil {
		cfg.Put = passOn
	}
	t := &Task{
		put:     cfg.Put,
		counted: active || cfg.Close != nil,
		ordered: cfg.Ordered && active && cfg.Svc == nil,
		close:   cfg.Close,
		cfg:     &passiveConfig,
	}
	if active && (cfg.Svc == nil || cfg.Put == nil) {
		t.put = queueForWorkers
	}
	if active || cfg.HighWater+cfg.LowWater != 0 || cfg.Open != nil || cfg.ModuleClosed != nil || cfg.OnError != nil {
		t.cfg = new(cfg)
	}
	return t
}

func passOn(ctx context.Context, t *Task, b *msgblock.Block) error {
	if next := t.shortcut(); next != nil {
		return next.put(ctx, next, b)
	}
	return t.PutNext(ctx, b)
}

// shortcut returns the next task if [Task.PutNext] would do nothing but call its
// put. It inlines, which saves a stack frame for each stage: in a long chain
// those overflow the processor's return predictor.
func (t *Task) shortcut() *Task {
	if next := t.next.Load(); next != nil && !t.ordered && !next.counted && !next.is(closing) {
		return next
	}
	return nil
}

// Put gives b to the task, and waits while a queue that it must enter is full.
// It consumes b even if it fails.
func (t *Task) Put(ctx context.Context, b *msgblock.Block) error {
	if t.counted || t.is(closing) {
		return t.putCounted(ctx, b)
	}
	return t.put(ctx, t, b)
}

// TryPut is like [Task.Put], but fails with [msgqueue.ErrFull] instead of waiting.
func (t *Task) TryPut(b *msgblock.Block) error { return t.Put(refuse, b) }

// ForcePut is like [Task.Put], but overfills a queue instead of waiting. Memory
// stays bounded only if the caller stops while the queue is full.
func (t *Task) ForcePut(b *msgblock.Block) error { return t.Put(overfill, b) }

func (t *Task) putCounted(ctx context.Context, b *msgblock.Block) error {
	if !t.enter(0) {
		return t.divert(ctx, b)
	}
	defer t.leave()
	return t.put(ctx, t, b)
}

// PutNext puts b to the next task, or fails with [ErrNoNext]. It consumes b.
func (t *Task) PutNext(ctx context.Context, b *msgblock.Block) error {
	if t.ordered {
		t.awaitTurn(ctx)
	}
	next := t.next.Load()
	if next == nil {
		b.Release()
		return ErrNoNext
	}
	// Put is spelt out for the same reason as shortcut exists.
	if next.counted || next.is(closing) {
		return next.putCounted(ctx, b)
	}
	return next.put(ctx, next, b)
}

// Reply sends b back the way that messages come, by putting it to the task
// after the sibling. It fails with [ErrNoNext] if there is none. It consumes b.
func (t *Task) Reply(ctx context.Context, b *msgblock.Block) error {
	if t.ordered {
		t.awaitTurn(ctx)
	}
	if t.place.sibling == nil {
		b.Release()
		return ErrNoNext
	}
	return t.place.sibling.PutNext(ctx, b)
}

// Next returns the task that [Task.PutNext] puts to, or nil.
func (t *Task) Next() *Task { return t.next.Load() }

// SetNext chains t to next, and is safe while messages flow. A stream does this
// for its own tasks.
func (t *Task) SetNext(next *Task) { t.next.Store(next) }

// Name returns the name of the task's module. Like the other facts about the
// module, it is known from the time that a stream opens the task.
func (t *Task) Name() string { return t.place.name }

// Arg returns the argument of the task's module.
func (t *Task) Arg() any { return t.place.arg }

// Sibling returns the other task of t's module, or nil.
func (t *Task) Sibling() *Task { return t.place.sibling }

// IsReader reports whether t is the upward side of a module.
func (t *Task) IsReader() bool { return t.place.reader }

// IsWriter reports whether t is the downward side of a module.
func (t *Task) IsWriter() bool { return t.place.sibling != nil && !t.place.reader }

func (t *Task) is(bits int32) bool { return t.state.Load()&bits != 0 }

// enter counts one more call and sets bits, unless the task is closing.
func (t *Task) enter(bits int32) bool {
	for {
		state := t.state.Load()
		if state&closing != 0 {
			return false
		}
		if t.state.CompareAndSwap(state, (state+onePut)|bits) {
			return true
		}
	}
}

func (t *Task) leave() {
	if state := t.state.Add(-onePut); state < onePut && state&closing != 0 {
		t.quiesce()
	}
}

// whenFull says what a put does at a full queue.
type whenFull uint8

const (
	waitForRoom whenFull = iota
	refuseMessage
	overfillQueue
)

type whenFullKey struct{}

// The contexts of TryPut and ForcePut.
var (
	refuse   = context.WithValue(context.Background(), whenFullKey{}, refuseMessage)
	overfill = context.WithValue(context.Background(), whenFullKey{}, overfillQueue)
)

func whenFullIn(ctx context.Context) whenFull {
	w, _ := ctx.Value(whenFullKey{}).(whenFull)
	return w
}
