package timerq

import (
	"sync/atomic"
	"time"
)

// A Clock is a virtual clock, which moves only when it is set. A nil Clock is the real
// one of [Now]. Any goroutine may use it.
type Clock struct{ now atomic.Int64 }

// Now returns the present instant.
func (c *Clock) Now() time.Duration {
	if c == nil {
		return Now()
	}
	return time.Duration(c.now.Load())
}

// Set moves a virtual clock to that instant.
func (c *Clock) Set(now time.Duration) { c.now.Store(int64(now)) }
