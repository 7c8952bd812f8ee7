// Package inject lets tests put failures and short transfers in the place of
// stream I/O. Without the build tag goacedebug it compiles to nothing.
package inject

import "syscall"

// Direction tells reads from writes.
type Direction uint8

// The directions.
const (
	Read Direction = iota
	Write
)

// An Injector decides the fate of a transfer of up to n bytes, where n is
// positive. It returns an error to report instead of making the call, or else
// a limit from 1 to n. Loops call it concurrently.
type Injector func(fd int, d Direction, n int) (limit int, errno syscall.Errno)
