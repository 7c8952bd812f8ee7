// Package ring is a small binding of Linux's io_uring: it queues requests,
// enters the kernel and hands back completions. A Ring belongs to the locked
// thread that made it; only Interrupt may be called from elsewhere.
//
// An address in a request does not keep memory from the garbage collector, and
// goroutine stacks move. Memory named in a request must therefore be on the heap,
// and the caller must hold a reference to it until the last completion.
package ring
