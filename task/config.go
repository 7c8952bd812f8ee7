package task

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/goace/goace/internal/panics"
	"github.com/goace/goace/internal/stage"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

var (
	// ErrClosed is returned by a task or pool that is closed or closing, and by
	// a task whose workers have all gone after a panic. It also matches
	// [net.ErrClosed].
	ErrClosed = stage.ErrClosed
	// ErrActive is returned by [Task.Activate] while workers are running.
	ErrActive = stage.ErrActive
	// ErrInUse is returned for a task that has been opened before, or that is
	// given to a stream while chained to another.
	ErrInUse = stage.ErrInUse
	// ErrNoNext is returned when a message has no task to go to.
	ErrNoNext = errors.New("task: no next task")
)

// A PanicError is a panic recovered from a worker or a hook. Its field Value is
// what was passed to panic, and Stack is the goroutine's stack at that moment.
type PanicError = panics.Error

// A PutFunc handles a message that reached t. It owns b: it releases the block
// or hands it on, also when it fails. It must pass ctx, or a context derived
// from it, to [Task.PutNext] and [Task.Reply].
type PutFunc func(ctx context.Context, t *Task, b *msgblock.Block) error

// Transform returns a PutFunc that sends on what f makes of each data message,
// and sends on other messages untouched. f owns its argument, and may return a
// nil block to send nothing.
//
//go:noinline
func Transform(f func(*msgblock.Block) (*msgblock.Block, error)) PutFunc {
	// Inlining Transform would stop the compiler from inlining the calls in here.
	return func(ctx context.Context, t *Task, b *msgblock.Block) error {
		if b.Type().IsData() {
			var err error
			if b, err = f(b); err != nil || b == nil {
				b.Release()
				return err
			}
		}
		if next := t.directNext(); next != nil {
			return next.put(ctx, next, b)
		}
		return t.PutNext(ctx, b)
	}
}

// Config describes a task. The zero value makes a passive one that sends every
// message on.
//
// The context given to Open and Close makes puts behave like [Task.ForcePut],
// because those hooks may be running on an event loop.
type Config struct {
	// Put handles each message: on a worker if Workers is set and Svc is not,
	// and otherwise on the sender's goroutine. A worker that gets an error or
	// a panic from it reports that and takes the next message. Nil queues the
	// message if Svc is set, or Queue without Workers, and otherwise sends it on.
	Put PutFunc

	// Svc is the body of each worker. It typically calls [Task.Dequeue] with
	// ctx until that fails. ctx ends when the task is closed or cancelled.
	// Returning the error that tells of such an end counts as success.
	Svc func(ctx context.Context, t *Task) error

	// Workers is the number of workers that [Task.Open] starts.
	//
	// Workers that run Put take data and user messages concurrently. Any other
	// message, such as a hang-up, is handled alone: after all that came before
	// it and before all that follow.
	Workers int

	// Ordered makes what concurrent calls of Put send leave in the order in
	// which their messages arrived: PutNext and Reply wait until the earlier
	// calls have returned. It has no effect together with Svc.
	Ordered bool

	// LockOSThread keeps each worker on an operating system thread of its own.
	LockOSThread bool

	// HighWater and LowWater are the marks of the task's queue, in bytes of
	// block size. Zero means 16 KiB, and the same as HighWater.
	HighWater, LowWater int

	// Queue, if not nil, is the task's queue, in place of one of its own. It may have
	// a notifier or a dynamic order, and several tasks may share it. It stays the
	// caller's, who closes it in the end; see the package documentation.
	Queue *msgqueue.Queue[*msgblock.Block]

	// Open runs in [Task.Open], before the workers start. In a stream it may send,
	// but must not wait for an answer: messages are held until the module has opened.
	Open func(ctx context.Context, t *Task) error

	// ModuleClosed runs once, as soon as the task or its stream is told to stop.
	// Messages may still be handled during and after it. A Svc that does not
	// read the queue is told to end from here.
	ModuleClosed func(t *Task)

	// Close runs on each worker as it exits, and a final time when the task has
	// stopped and no Put or worker is running; why tells which. It does not
	// run that final time if Open failed. Setting it makes a passive task count
	// its puts, which costs two atomic writes a message.
	Close func(ctx context.Context, t *Task, why Reason) error

	// OnError is told at once of each error and panic of a worker or a closing
	// hook, on the goroutine where it arose. [Task.Wait] returns them too. If
	// neither it nor its stream's is set, panics go to Logger.
	OnError func(error)

	// Logger is given the panics that no OnError is told of, and those of an
	// OnError itself. Nil means the Logger of the task's stream, and failing
	// that the default slog logger.
	Logger *slog.Logger
}

// A Reason says why a task's Close hook runs.
type Reason uint8

// The first two reasons are ACE's close(0), and the others its close(1).
const (
	WorkerExit     Reason = iota // a worker has returned, and others have not
	LastWorkerExit               // the worker that took the count to zero has returned
	Aborted                      // the task has stopped after Close
	Drained                      // the task has stopped after Drain or Shutdown
	Retired                      // the task has stopped after its module was removed or replaced
)

// Final reports whether the task has stopped for good, rather than one worker.
func (r Reason) Final() bool { return r >= Aborted }

// The first byte of a [msgblock.Flush] message is a set of these bits. An active
// task on the side that is named drops its queued data when the message arrives.
const (
	FlushRead  = 0x08
	FlushWrite = 0x10
)

func mustNotBeNegative(field string, n int) {
	if n < 0 {
		panic(fmt.Sprintf("task: %s is negative: %d", field, n))
	}
}
