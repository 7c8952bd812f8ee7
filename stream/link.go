package stream

import (
	"errors"
	"fmt"

	"github.com/goace/goace/task"
)

// Link joins two streams at their tails: what reaches either tail then travels up
// the other stream. Both can still be changed. A queue that fills is congestion
// of the stream that it belongs to.
func (s *Stream) Link(other *Stream) error {
	if other == nil || other == s {
		return errors.New("stream: link needs a second stream")
	}
	defer lockBoth(s, other)()
	switch {
	case s.phase.Load() != running || other.phase.Load() != running:
		return fmt.Errorf("stream: link: %w", task.ErrClosed)
	case s.peer.Load() != nil || other.peer.Load() != nil:
		return ErrLinked
	}
	s.peer.Store(other)
	other.peer.Store(s)
	return nil
}

// Unlink undoes [Stream.Link], from either side.
func (s *Stream) Unlink() error {
	other := s.peer.Load()
	if other == nil {
		return ErrNotLinked
	}
	defer lockBoth(s, other)()
	if !s.peer.CompareAndSwap(other, nil) {
		return ErrNotLinked
	}
	other.peer.Store(nil)
	return nil
}

// lockBoth locks two streams. It never waits for one lock while it holds the
// other, so two goroutines that pass the streams in opposite orders cannot
// deadlock.
func lockBoth(a, b *Stream) (unlock func()) {
	for a.mu.Lock(); !b.mu.TryLock(); a.mu.Lock() {
		a.mu.Unlock()
		a, b = b, a
	}
	return func() {
		a.mu.Unlock()
		b.mu.Unlock()
	}
}
