// Package inject lets tests make reads and writes on streams fail or come up short, and
// make sockets answer as those of another system do.
// Without the build tag goacedebug it compiles to nothing.
package inject

import "syscall"

// Direction tells reads from writes.
type Direction uint8

// The directions.
const (
	Read Direction = iota
	Write
)

// An Injector is called before a read or write of up to n bytes, where n is positive. It
// returns an error to report instead of making the system call, or else a limit from 1
// to n on its length. The loops' goroutines call it concurrently.
type Injector func(fd int, d Direction, n int) (limit int, errno syscall.Errno)

// A Quirk is a way in which another system's sockets differ from those of Linux.
type Quirk uint32

const (
	// NoUnacknowledged makes the count of unacknowledged bytes unknown, as on gVisor.
	NoUnacknowledged Quirk = 1 << iota
	// BSDUnacknowledged makes that count the length of the send buffer, as on macOS and
	// FreeBSD. A FIN is not in it, and a reset empties it.
	BSDUnacknowledged
	// OptionsRefused makes setting a flag or SO_LINGER fail with EINVAL, as it does on macOS
	// once a connection has been reset.
	OptionsRefused
)
