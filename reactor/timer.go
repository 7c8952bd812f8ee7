package reactor

import (
	"fmt"
	"time"

	"github.com/goace/goace/internal/event/timerq"
)

// A Timer identifies one scheduled callback, and is never reused for another.
// It runs on the monotonic clock and never fires early; timers with the same
// deadline fire in the order in which they were set.
type Timer timerq.Timer

// Schedule calls h.HandleTimeout with value after delay, and then every
// interval if that is positive. An interval timer that falls behind fires once
// and keeps its phase.
func (r *Reactor) Schedule(h Handler, value any, delay, interval time.Duration) (*Timer, error) {
	t, err := r.loop.Schedule(h, value, delay, interval)
	if err != nil {
		return nil, fmt.Errorf("reactor: schedule: %w", err)
	}
	return (*Timer)(t), nil
}

// AfterFunc calls f on the loop after delay, unless the reactor closes first.
func (r *Reactor) AfterFunc(delay time.Duration, f func()) *Timer {
	return (*Timer)(r.loop.AfterFunc(delay, f))
}

// CancelTimers stops all of h's timers and returns how many were pending.
func (r *Reactor) CancelTimers(h Handler) int { return r.loop.CancelTimers(h) }

// Cancel stops the timer and reports whether it was pending. Inside its own
// callback an interval timer is pending and a one-shot timer is not. After a
// Cancel from off the loop, a callback that was already starting may still run.
func (t *Timer) Cancel() bool { return (*timerq.Timer)(t).Cancel() }

// Reset makes the timer fire after delay, and then every interval if that is
// positive, even if it had fired or been cancelled. It reports whether the
// timer was pending.
func (t *Timer) Reset(delay, interval time.Duration) bool {
	return (*timerq.Timer)(t).Reset(delay, interval)
}
