// Package task provides active objects and worker pools. It is the counterpart
// of ACE_Task_Base and ACE_Task, with the group operations of
// ACE_Thread_Manager.
//
// A [Pool] runs one function on values of any type. A [Task] handles message
// blocks, and can be chained to other tasks, by hand or as one side of a
// module in a stream. Its [Config] makes it one of three kinds:
//
//	passive   Put alone          Put runs on the sender's goroutine
//	active    Put and Workers    messages are queued, and workers run Put
//	custom    Svc                workers run Svc, which takes messages itself
//
// A passive task has no goroutine, and no queue until one is used. Every
// method may be called from any goroutine.
//
// # Full queues
//
// [Task.Put] waits for room, [Task.TryPut] fails instead, and [Task.ForcePut]
// queues beyond the watermark, which suits an event loop. The choice travels
// in the context that a [PutFunc] is given, so it holds for every message that
// passive tasks send on as a result, provided that they pass that context on.
// All three consume the block even when they fail.
//
// Workers wait for room. Two active tasks that put to each other can therefore
// wait for ever once both queues are full: have one of them use ForcePut.
//
// # Stopping
//
//	           queued messages    later messages          waits
//	Close      are released       ErrClosed               no
//	Drain      are handled        ErrClosed               no
//	Shutdown   are handled        ErrClosed               yes
//
// A task whose module is taken out of a stream drains too, and later messages go
// round it.
//
// In each case the ModuleClosed hook runs at once, and the Close hook runs
// after the last Put and the last worker have returned.
//
// # A queue of your own
//
// A queue that is given as Config.Queue stays the caller's, with the messages in it.
// Stopping the task never changes its state or drops a message, so other tasks and
// consumers carry on. Close leaves what is queued. Drain, Shutdown and the removal
// of a module have the workers go on until the queue is empty, or they have taken
// as many messages as it held; the rest stays there. The owner closes the queue
// when its last user has stopped. [Task.Discard], a flush message and the
// watermarks act on the whole queue.
//
// The order of messages holds only among the workers of one task. A stream's
// Shutdown waits until the workers of its tasks are idle, so stop a queue's other
// producers first. It does not wait for a consumer that is not a worker, such as
// a reactor's handler that the queue's notifier wakes.
package task
