package task

import (
	"context"
	"sync/atomic"

	"github.com/goace/goace/internal/stage"
	"github.com/goace/goace/msgblock"
)

// A Task handles the message blocks that are put to it, on the sender's
// goroutine or on workers of its own. It must be made by [New].
type Task struct {
	put   PutFunc // what the sender's goroutine runs
	next  atomic.Pointer[Task]
	stage stage.Stage
	handle
}

// handle is how package stream reaches Task.stage. It is embedded through this
// alias so that the field is not exported.
type handle = stage.Handle[*Task]

// New returns a task that has no worker yet. It panics if a number in cfg is
// negative, or if cfg has both a Queue and watermarks.
func New(cfg Config) *Task {
	mustNotBeNegative("Workers", cfg.Workers)
	mustNotBeNegative("HighWater", cfg.HighWater)
	mustNotBeNegative("LowWater", cfg.LowWater)
	if cfg.Queue != nil && (cfg.HighWater != 0 || cfg.LowWater != 0) {
		panic("task: HighWater or LowWater is set together with Queue, which has its own")
	}

	if cfg.Put == nil && cfg.Svc == nil && (cfg.Queue == nil || cfg.Workers > 0) {
		cfg.Put = passOn
	}
	t := &Task{put: cfg.Put}
	if cfg.onlyQueues() {
		t.put = queueForWorkers
	}
	t.stage.Init(t.stageConfig(&cfg), t.closeHook(&cfg), cfg.Ordered)
	t.handle = stage.NewHandle[*Task](&t.stage)
	return t
}

func passOn(ctx context.Context, t *Task, b *msgblock.Block) error {
	if next := t.directNext(); next != nil {
		return next.put(ctx, next, b)
	}
	return t.PutNext(ctx, b)
}

// directNext returns the next task if [Task.PutNext] would do nothing but call its
// put function, and otherwise nil. It must stay small enough to inline: that saves
// a stack frame for each task, and once a chain is deeper than the processor's
// return address stack, every further return is mispredicted.
func (t *Task) directNext() *Task {
	next := t.next.Load()
	if next != nil && !t.stage.DirectTo(&next.stage) {
		next = nil
	}
	return next
}

// Put gives b to the task, and waits while a queue that it must enter is full.
// It consumes b even if it fails.
func (t *Task) Put(ctx context.Context, b *msgblock.Block) error {
	if !t.stage.Direct() {
		return t.putCounted(ctx, b)
	}
	return t.put(ctx, t, b)
}

// TryPut is like [Task.Put], but fails with [msgqueue.ErrFull] instead of waiting.
func (t *Task) TryPut(b *msgblock.Block) error { return t.Put(stage.TryContext, b) }

// ForcePut is like [Task.Put], but overfills a queue instead of waiting. Memory
// stays bounded only if the caller stops while the queue is full.
func (t *Task) ForcePut(b *msgblock.Block) error { return t.Put(stage.ForceContext, b) }

func (t *Task) putCounted(ctx context.Context, b *msgblock.Block) error {
	if !t.stage.Admit() {
		return t.stage.PutNotAdmitted(ctx, b, t.callPut)
	}
	defer t.stage.EndPut()
	return t.put(ctx, t, b)
}

func (t *Task) callPut(ctx context.Context, b *msgblock.Block) error { return t.put(ctx, t, b) }

// PutNext puts b to the next task, or fails with [ErrNoNext]. It consumes b.
func (t *Task) PutNext(ctx context.Context, b *msgblock.Block) error {
	if t.stage.Ordered() {
		t.stage.AwaitTurn(ctx)
	}
	next := t.next.Load()
	if next == nil {
		b.Release()
		return ErrNoNext
	}
	// This repeats the body of Put to save a stack frame; see directNext.
	if !next.stage.Direct() {
		return next.putCounted(ctx, b)
	}
	return next.put(ctx, next, b)
}

// Reply sends b back the way that messages come, by putting it to the task
// after the sibling. It fails with [ErrNoNext] if there is none. It consumes b.
func (t *Task) Reply(ctx context.Context, b *msgblock.Block) error {
	if t.stage.Ordered() {
		t.stage.AwaitTurn(ctx)
	}
	sibling := t.Sibling()
	if sibling == nil {
		b.Release()
		return ErrNoNext
	}
	return sibling.PutNext(ctx, b)
}

// Next returns the task that [Task.PutNext] puts to, or nil.
func (t *Task) Next() *Task { return t.next.Load() }

// SetNext chains t to next, and is safe while messages flow. A stream does this
// for its own tasks.
func (t *Task) SetNext(next *Task) { t.next.Store(next) }

// Name returns the name of the task's module. Like the other facts about the
// module, it is known from the time that a stream opens the task.
func (t *Task) Name() string { return t.stage.Name() }

// Arg returns the argument of the task's module.
func (t *Task) Arg() any { return t.stage.Arg() }

// Sibling returns the other task of t's module, or nil.
func (t *Task) Sibling() *Task { return stage.Sibling(&t.handle) }

// IsReader reports whether t is the upward side of a module.
func (t *Task) IsReader() bool { return t.stage.IsReader() }

// IsWriter reports whether t is the downward side of a module.
func (t *Task) IsWriter() bool { return t.stage.IsWriter() }
