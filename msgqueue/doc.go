// Package msgqueue provides message queues with watermark flow control. It is
// the counterpart of ACE_Message_Queue and of its _Ex, _Ex_N, _NT and Dynamic
// variants.
//
// [New] makes a [Queue] of any type and [NewBlocks] one of message blocks.
// Every method may be called from any goroutine. A method that can wait takes
// a context, which it consults only if it has to wait, and has a Try form that
// never waits. A call that returns an error has neither added nor taken a
// message: a refused message is still the caller's.
//
// # Flow control
//
// A queue is full once the sizes of its messages add up to the high watermark.
// Fullness is tested before adding, so one call may overshoot the mark by any
// amount. A producer that finds the queue full waits until consumers have
// brought it down to the low watermark; a new producer may overtake it as soon
// as the queue is no longer full.
//
// An event loop must not block, and must not lose a message that it has read.
// It calls [Queue.ForceEnqueue], stops reading when that reports a full queue,
// and resumes from [Queue.AfterRoom]. To consume on an event loop, set a
// [Notifier].
//
// # Order
//
// Messages go in and come out at the head, at the tail, by priority or by
// deadline, in any mixture; [Position] gives the rules. Work at the two ends
// takes constant time. The first call by priority or deadline indexes the
// queued messages, and from then until the queue is next empty every call
// takes logarithmic time. A [Dynamic] queue instead keeps its messages in an
// order that changes with the clock.
//
// # Stopping
//
//	             waiting calls        later calls             messages
//	Pulse        ErrPulsed            work as before          stay
//	Drain        producers refused    consumers empty it      are consumed
//	Deactivate   ErrClosed            ErrClosed               stay
//	Close        ErrClosed            ErrClosed               are dropped
//
// [Queue.Shutdown] is Drain followed by a wait for the last message to be
// taken. [Queue.Activate] undoes any of them.
package msgqueue
