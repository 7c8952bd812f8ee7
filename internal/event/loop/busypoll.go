package loop

import (
	"context"
	"runtime"
	"time"

	"github.com/goace/goace/internal/event/timerq"
)

// busyYieldInterval is how long busy polling keeps other goroutines off the
// loop's processor. It is longer than a round trip on loopback, because a yield
// from a locked thread costs two thread switches.
const busyYieldInterval = 50 * time.Microsecond

// extendBusyPoll starts the period of busy polling afresh. It is called after a
// round that ran a callback.
func (l *Loop) extendBusyPoll() {
	if l.cfg.BusyPoll > 0 {
		l.busyPollUntil = timerq.Add(timerq.Now(), l.cfg.BusyPoll)
	}
}

// busyPoll polls without sleeping until there is a reason to run a round, which
// it reports, or until the period of busy polling is over. The loop counts as
// awake meanwhile, so other goroutines hand it work without a system call.
func (l *Loop) busyPoll(ctx context.Context, deadline time.Duration) (runRound bool, err error) {
	now := timerq.Now()
	l.yieldIfSliceUsed(now)
	for lastYield := now; now < l.busyPollUntil; now = timerq.Now() {
		if now-lastYield > busyYieldInterval {
			runtime.Gosched()
			lastYield = timerq.Now()
		}
		if n, err := l.pollBackend(0); n > 0 || err != nil {
			l.expectEvents = n > 1
			return true, err
		}
		if l.pollTimeout(ctx, deadline) == 0 {
			if l.hasWork() { // the goroutine that posted may need the loop's processor
				l.yieldsLeft = yieldRounds
			}
			return true, nil
		}
	}
	l.busyPollUntil = 0
	return false, nil
}
