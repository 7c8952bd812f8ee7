// Package stage gives packages stream and svc the operations on tasks that are no
// part of task's public API. It cannot import task, so T stands for *task.Task.
package stage

import "context"

// A Place tells the two tasks of a module what they are part of.
type Place[T any] struct {
	Name         string
	Arg          any
	Above, Below T // what the reader and the writer put to
	Monitor      *Monitor
}

// A Monitor lets a stream follow its tasks. Its functions may be called
// concurrently, and must not wait.
type Monitor struct {
	// Error, if not nil, is told of errors that have no caller to return to.
	Error func(error)

	// Congestion is called with +1 when a task's queue fills, and later with -1
	// when it falls to its low watermark or closes.
	Congestion func(delta int)
}

// Ops holds the operations. Only WaitIdle waits.
type Ops[T any] struct {
	// Open places both tasks, and then opens the reader and the writer. If either
	// fails, both are closed. A task that is in use is refused and left alone.
	Open func(reader, writer T, place Place[T]) error

	// Retire takes t out of a chain through which messages are flowing, and
	// loses and reorders none. t handles the messages that it has accepted and
	// runs its hooks. Meanwhile new ones are held, up to its high watermark. From
	// then on they go to successor, or to the next task if that is nil, and done
	// is called. Retire reports false if t had already been told to stop.
	Retire func(t, successor T, done func()) bool

	// Warn runs t's ModuleClosed hook ahead of the stop that would run it.
	Warn func(t T)

	// Doom tells t that it is about to be closed, so that it does not report the
	// neighbours that are halted or closed before it.
	Doom func(t T)

	// Halt cancels t's workers. If t is retiring it hands nothing more on, as that
	// would overtake what they drop. Doom every task before halting any.
	Halt func(t T)

	// WaitIdle waits until t's workers have handled every queued message, or
	// there is no worker. The only error is ctx's.
	WaitIdle func(t T, ctx context.Context) error

	// Offered counts the messages ever brought to t's queue, refused ones included.
	Offered func(t T) uint64

	// MayWait reports whether the put that was given ctx waits at a full queue,
	// which those that stem from TryPut, ForcePut or a hook do not.
	MayWait func(ctx context.Context) bool
}

var provided any

// Provide is called once, as package task is initialised.
func Provide[T any](ops Ops[T]) { provided = ops }

// OpsFor returns what was provided.
func OpsFor[T any]() Ops[T] { return provided.(Ops[T]) }
