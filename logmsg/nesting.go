package logmsg

import (
	"runtime"
	"sync"
)

// nesting is a set of bits that say which parts of a sink are on the calling
// goroutine's stack. Sinks use it to detect that they are logging to themselves.
//
// Go has no goroutine-local storage. So sinks call the user's code only through the
// via functions below, and currentNesting looks for those among its callers. That
// stack walk is slow. It is made only when a sink is busy, when a Background sink
// could be logging to itself, and to flush or close one.
type nesting uint8

const (
	inWriter     nesting = 1 << iota // an io.Writer's Write
	inCallback                       // a callback or slog handler
	inReentrant                      // delivery of a record that was itself logged from inside a sink
	inBackground                     // the goroutine of a Background sink
	inClosing                        // a job that a Background sink took up after Close had begun
)

// mayAwaitBackground reports whether the calling goroutine can wait for a Background
// sink's goroutine without a deadlock. It cannot if it is such a goroutine itself,
// or is inside a writer, whose lock that goroutine may need.
func mayAwaitBackground() bool { return currentNesting()&(inBackground|inWriter) == 0 }

//go:noinline
func viaWriter(f func()) { f() }

//go:noinline
func viaCallback(f func()) { f() }

//go:noinline
func viaReentrant(f func()) { f() }

//go:noinline
func viaBackground(f func()) { f() }

//go:noinline
func viaClosing(f func()) { f() }

// run calls f so that currentNesting, called from f, includes n.
func (n nesting) run(f func()) {
	switch n {
	case inWriter:
		viaWriter(f)
	case inCallback:
		viaCallback(f)
	case inReentrant:
		viaReentrant(f)
	case inBackground:
		viaBackground(f)
	case inClosing:
		viaClosing(f)
	}
}

// markers returns the return address inside each via function, in the order of the
// bits of nesting.
var markers = sync.OnceValue(func() (pcs [5]uintptr) {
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
