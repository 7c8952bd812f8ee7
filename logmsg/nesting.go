package logmsg

import (
	"runtime"
	"sync"
)

// nesting is the set of sink activities that a logging call was made from.
//
// The user's code is only ever entered through the functions below, so a call
// learns where it comes from by looking for them among its callers. That costs
// a stack walk, which is only taken when the sink is busy.
type nesting uint8

const (
	inWriter     nesting = 1 << iota // an io.Writer's Write
	inCallback                       // a callback or slog handler
	inEcho                           // delivery of a record that a sink logged
	inBackground                     // the goroutine of a Background sink
)

// mayAwaitBackground reports whether the calling goroutine can wait for that of
// a Background sink, which may be the same one or be waiting for a writer.
func mayAwaitBackground() bool { return currentNesting()&(inBackground|inWriter) == 0 }

//go:noinline
func viaWriter(f func()) { f() }

//go:noinline
func viaCallback(f func()) { f() }

//go:noinline
func viaEcho(f func()) { f() }

//go:noinline
func viaBackground(f func()) { f() }

// run calls f so that currentNesting, called from f, includes n.
func (n nesting) run(f func()) {
	switch n {
	case inWriter:
		viaWriter(f)
	case inCallback:
		viaCallback(f)
	case inEcho:
		viaEcho(f)
	case inBackground:
		viaBackground(f)
	}
}

// markers returns the return address inside each of those functions, in bit order.
var markers = sync.OnceValue(func() (pcs [4]uintptr) {
	for i := range pcs {
		nesting(1 << i).run(func() { runtime.Callers(2, pcs[i:i+1]) })
	}
	return pcs
})

func currentNesting() nesting {
	var found nesting
	var scratch [64]uintptr
	stack := scratch[:]
	n := runtime.Callers(2, stack)
	for n == len(stack) {
		stack = make([]uintptr, 4*n)
		n = runtime.Callers(2, stack)
	}
	for i, marker := range markers() {
		for _, pc := range stack[:n] {
			if pc == marker {
				found |= 1 << i
			}
		}
	}
	return found
}
