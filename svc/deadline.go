package svc

import (
	"sync"
	"sync/atomic"
	"time"
)

// A deadline is a time that can be moved while one call waits on it. That call receives
// from wakeups, and then looks at what has changed. A wake-up may be spurious.
type deadline struct {
	wakeups chan struct{} // holds one token at most
	expired atomic.Bool   // changed under mu

	mu    sync.Mutex
	timer *time.Timer
	at    time.Time // zero unless the timer is set
}

func (d *deadline) passed() bool { return d.expired.Load() }

func (d *deadline) wake() {
	select {
	case d.wakeups <- struct{}{}:
	default:
	}
}

// set moves the deadline. The zero time means none.
func (d *deadline) set(t time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.at.IsZero() {
		d.timer.Stop()
		d.at = time.Time{}
	}
	if d.expired.Store(false); t.IsZero() {
		return
	}
	now := time.Now()
	wait := t.Sub(now)
	if wait <= 0 {
		d.expireLocked()
		return
	}
	if d.at = now.Add(wait); d.timer == nil { // on the monotonic clock
		d.timer = time.AfterFunc(wait, d.check)
	} else {
		d.timer.Reset(wait)
	}
}

func (d *deadline) expireLocked() {
	d.expired.Store(true)
	d.wake()
}

// check is called by the timer. It does nothing if set has moved the deadline since.
func (d *deadline) check() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.at.IsZero() && time.Until(d.at) <= 0 {
		d.expireLocked()
	}
}
