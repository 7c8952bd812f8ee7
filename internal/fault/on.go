//go:build goacedebug

package fault

import (
	"sync/atomic"
	"syscall"
)

// Enabled reports whether this build can inject faults.
const Enabled = true

var installed atomic.Pointer[Injector]

// Install puts inject under every stream transfer of the process.
func Install(inject Injector) (remove func()) {
	installed.Store(&inject)
	return func() { installed.Store(nil) }
}

// Next asks the installed Injector, if there is one.
func Next(fd int, d Direction, n int) (limit int, errno syscall.Errno) {
	if inject := installed.Load(); inject != nil && n > 0 {
		return (*inject)(fd, d, n)
	}
	return n, 0
}
