package task

import "context"

// Activate starts n workers, without running the Open hook. While workers are
// running it starts none and returns [ErrActive]. A task whose workers have
// all returned can be activated again; one without Svc or Workers never can.
func (t *Task) Activate(n int) error { return t.stage.Activate(n, false) }

// ForceActivate is like [Task.Activate], but adds to any running workers.
func (t *Task) ForceActivate(n int) error { return t.stage.Activate(n, true) }

// Workers returns the number of workers that have been started and whose body
// has not returned.
func (t *Task) Workers() int { return t.stage.Workers() }

// Suspend stops workers from taking messages until [Task.Resume]. It does not
// wait for the messages in progress. Senders go on filling the queue, and a
// suspended task does not drain, so resume it before its module is removed or its
// stream shut down. A passive task is not held back: its Put still runs on the
// sender's goroutine. Suspending its module does hold it back.
func (t *Task) Suspend() { t.stage.Suspend() }

// Resume undoes [Task.Suspend].
func (t *Task) Resume() { t.stage.Resume() }

// Cancel ends the context of the running workers, and does not wait for them.
// The queue is untouched, and the task can be activated again.
func (t *Task) Cancel() { t.stage.Cancel() }

// Wait waits until every worker has returned and run the Close hook and, if the
// task has been told to stop, until it has. It returns ctx's error, or else
// the first 16 errors and panics since the task was last activated, joined.
// The task's own workers and hooks must not call it.
func (t *Task) Wait(ctx context.Context) error { return t.stage.Wait(ctx) }
