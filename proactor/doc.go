// Package proactor starts I/O operations and calls back when they are complete.
// It is the counterpart of ACE_Proactor and the ACE_Asynch classes, on io_uring
// or, where that is refused, emulated on package reactor.
//
// [Proactor.Run] or [Proactor.RunOnce] drives the loop. All callbacks run on it,
// never overlapping or nested, and must not block. Every method may be called
// from any goroutine, callbacks included. Only those two wait, and the Close of
// a proactor that is not running. A [Group] runs several loops.
//
// # Operations
//
// [Proactor.Open] makes a [Handle] of a socket, listener, pipe, terminal or file,
// and the handle's methods start operations. An operation that was accepted
// completes exactly once, by a call of [Request.Done] that is never inside the
// call that started it. That holds too if it is cancelled or the proactor closes.
// One that was refused, with [ErrClosed], [ErrHandleClosed], [ErrOpLimit] or an
// error about its arguments, does not complete.
//
// Starting an operation consumes its blocks even if it is refused. The [Result]
// hands back the block that was read into, or what was not written. Blocks that
// were written are released on the loop, before Done is called.
//
// On one handle, reads, accepts and waits for input are served one at a time in
// the order started. So are writes, and the two directions are independent.
// File operations at an offset run concurrently.
//
// Cancelling is a request: an operation that finishes first completes as usual,
// and one that had moved some bytes says how many.
//
// # Order of a round
//
// The loop waits until there is work, and then runs the timers that are due,
// posted work (at most 1,024), completions, and [Config.AfterRound]. Operations
// started during a round reach the kernel together in the next.
//
// A panic in a callback or in a block's release hook is logged with its stack,
// and the loop goes on. [runtime.Goexit] in one ends the goroutine that called
// Run, and the next Run or Close carries on where that left off.
package proactor
