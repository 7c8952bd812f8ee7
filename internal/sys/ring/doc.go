// Package ring is a small binding of Linux's io_uring: it queues requests,
// enters the kernel and hands back completions. A Ring belongs to the locked
// thread that made it; only Interrupt may be called from elsewhere.
//
// The kernel knows nothing of the collector. Memory named in a request must be
// on the heap, and its caller must hold it until the last completion.
package ring
