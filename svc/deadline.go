package svc

import (
	"context"
	"sync"
	"time"
)

// A deadline is a time that can be moved while calls wait on it. The zero value
// is no deadline.
type deadline struct {
	mu     sync.Mutex
	ctx    context.Context
	expire context.CancelFunc
	timer  *time.Timer
	at     time.Time
}

// context returns a context that ends when the deadline, wherever it is then, passes.
func (d *deadline) context() context.Context {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ctx == nil {
		d.renewLocked()
	}
	return d.ctx
}

func (d *deadline) passed() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.ctx != nil && d.ctx.Err() != nil
}

func (d *deadline) renewLocked() { d.ctx, d.expire = context.WithCancel(context.Background()) }

func (d *deadline) set(t time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ctx == nil || d.ctx.Err() != nil {
		d.renewLocked()
	}
	if d.timer != nil {
		d.timer.Stop()
	}
	if d.at = t; t.IsZero() {
		return
	}
	now := time.Now()
	wait := t.Sub(now)
	d.at = now.Add(wait) // on the monotonic clock
	switch {
	case wait <= 0:
		d.expire()
	case d.timer == nil:
		d.timer = time.AfterFunc(wait, d.check)
	default:
		d.timer.Reset(wait)
	}
}

// check is called by the timer. It does nothing if set has moved the deadline since.
func (d *deadline) check() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.at.IsZero() && time.Until(d.at) <= 0 {
		d.expire()
	}
}
