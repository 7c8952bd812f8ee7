package msgqueue

import (
	"slices"

	"github.com/goace/goace/internal/hook"
)

// watcherHook lets package stage call the methods of watcher.
type watcherHook[T any] = hook.Hook[watcher[T]] //nolint:unused // package stage uses it

type watcher[T any] struct{}

// Package stage is the only caller, which a linter that reads this package cannot see.
var _ = watcher[int].When

// A watch is a call of [watcher.When] whose condition has not held yet.
type watch struct {
	holds func(Stats) bool
	f     func()
}

// When arranges for f to be called once, as soon as holds reports true of the
// queue's [Stats], whoever changes them. If it does already, When calls f itself.
//
// holds runs after each change with the queue locked, so it must be quick, and must
// not call the queue or panic. f and stop are as for [Queue.AfterRoom].
func (watcher[T]) When(q *Queue[T], holds func(Stats) bool, f func()) (stop func() bool) {
	w := &watch{holds, f}
	q.mu.Lock()
	if holds(q.statsLocked()) {
		q.mu.Unlock()
		f()
		return func() bool { return false }
	}
	defer q.mu.Unlock()
	q.watches, q.mustWake = append(q.watches, w), true
	return func() bool {
		q.mu.Lock()
		defer q.mu.Unlock()
		i := slices.Index(q.watches, w)
		if i >= 0 {
			q.watches = slices.Delete(q.watches, i, i+1)
		}
		return i >= 0
	}
}

// takeDueWatches removes the watches whose condition holds, and appends their
// functions to callbacks.
func (m *monitor) takeDueWatches(callbacks []func()) []func() {
	stats := m.statsLocked()
	m.watches = slices.DeleteFunc(m.watches, func(w *watch) bool {
		due := w.holds(stats)
		if due {
			callbacks = append(callbacks, w.f)
		}
		return due
	})
	return callbacks
}
