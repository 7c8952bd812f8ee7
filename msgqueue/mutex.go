package msgqueue

import "sync"

// A mutex is a sync.Mutex that spins briefly before it parks the goroutine.
//
// A queue's critical sections last nanoseconds. sync.Mutex does not spin while other
// goroutines are runnable, so with more goroutines than processors every contended
// Lock would go through the scheduler. The spin does not touch the lock's cache
// line, which also lets the holder make several calls in a row at uncontended speed.
// BenchmarkFIFO/4x4 measures the difference.
type mutex struct{ sync.Mutex }

const (
	backoffTries = 4
	backoffSpins = 8192 // about one processor cycle each
)

func (m *mutex) Lock() {
	if !m.TryLock() {
		m.lockContended()
	}
}

func (m *mutex) lockContended() {
	for range backoffTries {
		for range backoffSpins {
		}
		if m.TryLock() {
			return
		}
	}
	m.Mutex.Lock()
}
