package msgqueue

import (
	"errors"

	"github.com/goace/goace/internal/closed"
)

// The reasons for which a queue refuses a call. A call that is cancelled or
// times out returns its context's error instead.
var (
	// ErrFull is returned by a Try call that would have to wait for room.
	ErrFull = errors.New("msgqueue: queue is full")
	// ErrEmpty is returned by a Try call that would have to wait for a message.
	ErrEmpty = errors.New("msgqueue: queue is empty")
	// ErrBusy is returned by [Queue.TryProcess] when a message is queued but
	// Config.MaxConsumers consumers are already at work.
	ErrBusy = errors.New("msgqueue: too many consumers are at work")
	// ErrPulsed is returned by the calls that were waiting at a [Queue.Pulse].
	ErrPulsed = errors.New("msgqueue: queue was pulsed")
	// ErrClosed is returned by a deactivated or closed queue. A draining queue returns
	// it to producers, and to consumers once it is empty. With [errors.Is] it also
	// matches [net.ErrClosed].
	ErrClosed = closed.Error("msgqueue: queue is closed")
)
