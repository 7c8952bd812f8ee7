package task

import (
	"context"

	"github.com/goace/goace/msgblock"
)

// Open runs the Open hook and starts Config.Workers workers. Call it at most once,
// before the task is otherwise used; a stream does so for its own tasks. If the
// hook fails or panics, the task is closed without its closing hooks.
func (t *Task) Open() error { return t.stage.Open() }

// Close stops the task without waiting: it cancels the workers, releases the
// queued messages and fails waiting and later calls with [ErrClosed]. It cuts a
// Shutdown short, may be repeated, and may be called from the task's
// own hooks. [Task.Wait] waits for the end and returns the errors.
func (t *Task) Close() { t.stage.Close() }

// Drain refuses further messages and has the task stop once its workers have
// handled the queued ones. It does not wait, and may be repeated. When there is
// no worker, the queued messages stay for [Task.Dequeue] or Close.
func (t *Task) Drain() { t.stage.Drain() }

// Shutdown is [Task.Drain] followed by [Task.Wait]. If ctx ends first it closes
// the task.
func (t *Task) Shutdown(ctx context.Context) error { return t.stage.Shutdown(ctx) }

// Retiring reports whether the task's module has been removed or replaced. A Put
// that makes many messages of one can check it to stop early, and leave the rest
// to [Task.Bypass].
func (t *Task) Retiring() bool { return t.stage.Retiring() }

// Bypass lets the Close hook of a retired task give up input that the task had
// accepted but not handled. b goes to the task's replacement, or else to the next
// task, ahead of all later messages. Bypass never waits, consumes b, and fails
// with [ErrClosed] on a task that is not retiring.
func (t *Task) Bypass(b *msgblock.Block) error { return t.stage.Bypass(b) }
