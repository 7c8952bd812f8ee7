// Package poller asks the kernel which file descriptors are ready, with epoll, poll(2) or
// Windows' AFD. It registers, waits and wakes; dispatch belongs to its caller.
package poller

import (
	"errors"
	"fmt"
	"time"
)

// ErrNotPollable is the error for a descriptor that is always ready.
var ErrNotPollable = errors.New("always ready, like a regular file or a directory, so it cannot be polled")

// ErrNoEdges is the error for asking poll(2) for Edge.
var ErrNoEdges = fmt.Errorf("poll has no edge triggering: %w", errors.ErrUnsupported)

// longestWait keeps a timeout within a 32-bit count of milliseconds.
const longestWait = 24 * time.Hour

// Mask is a set of conditions.
type Mask uint32

// The conditions. Edge modifies the others. A hang-up or an error is reported
// as Broken, whatever was asked for.
const (
	Input Mask = 1 << iota
	Output
	Exception
	Edge
	Broken
)

// An Event says what a descriptor is ready for.
type Event struct {
	FD    int
	Ready Mask
}

// A Poller watches descriptors. Set and Interrupt may be called during Wait.
type Poller interface {
	// Set changes what fd is watched for; zero means not watched. Once it has
	// unwatched fd, the poller holds no reference to the open file.
	Set(fd int, from, to Mask) error
	// Wait returns the ready descriptors, valid until the next Wait. It waits
	// up to timeout, for ever if negative, and may return early with none.
	Wait(timeout time.Duration) ([]Event, error)
	// Interrupt makes the present or the next Wait return.
	Interrupt()
	// FD returns a descriptor that is readable when Wait would not wait, or -1.
	FD() int
	Close()
}
