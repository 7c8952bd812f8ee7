//go:build goacedebug

package inject

import (
	"sync/atomic"
	"syscall"
)

// Enabled reports whether this build can inject faults.
const Enabled = true

var installed atomic.Pointer[Injector]

// Install has injector called before every stream read and write of the process.
func Install(injector Injector) (remove func()) {
	installed.Store(&injector)
	return func() { installed.Store(nil) }
}

// Next returns the installed Injector's decision on a transfer of n bytes. Without one,
// it allows all n.
func Next(fd int, d Direction, n int) (limit int, errno syscall.Errno) {
	if injector := installed.Load(); injector != nil && n > 0 {
		return (*injector)(fd, d, n)
	}
	return n, 0
}

var quirks atomic.Uint32

// Imitate gives q to every socket of the process.
func Imitate(q Quirk) (remove func()) {
	quirks.Or(uint32(q))
	return func() { quirks.And(^uint32(q)) }
}

// Imitates reports whether q is in force.
func Imitates(q Quirk) bool { return Quirk(quirks.Load())&q != 0 }
