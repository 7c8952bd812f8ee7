// Package reactor calls handlers when file descriptors are ready, timers expire,
// signals arrive or other goroutines ask. It is the counterpart of ACE_Reactor
// and ACE_Event_Handler, on epoll or poll(2).
//
// The goroutine that calls [Reactor.Run] or [Reactor.RunOnce] is the loop. All
// callbacks run there, never overlapping or nested, and must not block. Every
// method of [Reactor], [Registration] and [Timer] may be called from any
// goroutine, callbacks included.
//
// # Order of a round
//
// The loop waits until there is work, and then runs
//
//  1. the timers that are due, earliest first;
//  2. posted functions, notifications and signals in the order queued, at most
//     1,024 and none that this phase queued itself;
//  3. output callbacks, then exception callbacks, then input callbacks, each at
//     most once per descriptor and in the kernel's order;
//  4. close callbacks of removed registrations;
//  5. [Config.AfterRound].
//
// So neither a busy descriptor nor a flood of posts starves the rest. A
// registration that an earlier callback removed or suspended is not called.
//
// Readiness is a hint: descriptors should be non-blocking, and a callback may
// find nothing to do. A hang-up or error is reported to the input and output
// callbacks, or to the exception callback if it is the only one of interest.
//
// A callback's panic is logged with its stack and counts as its error.
package reactor
