package msgqueue

import "sync"

// A mutex is a sync.Mutex that backs off briefly before it parks.
//
// A queue's critical sections last nanoseconds. sync.Mutex does not spin while
// other goroutines are runnable, so with more goroutines than processors every
// collision would cost a trip through the scheduler. Staying off the lock's
// cache line for a couple of microseconds also lets the holder make a run of calls
// at uncontended speed. BenchmarkFIFO/4x4 measures the difference.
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
