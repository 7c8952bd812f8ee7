package svc

import (
	"math/bits"
	"time"

	"github.com/goace/goace/internal/timerq"
)

const (
	// checksPerLimit is how often, at least, the clock checks that its loop runs
	// within one time limit. At most one such period of a stall goes unnoticed.
	checksPerLimit = 8
	minCheckPeriod = time.Millisecond
	// usualDelay is how late a timer may be on a loop that has not stalled.
	usualDelay = 2 * time.Millisecond
)

// A runClock tells the time for which a loop has been able to run. Timeouts are
// measured on it, so that a blocked loop or a stopped process is not held against
// a peer. While any timeout is pending, a timer of the loop's checks in now and then,
// and the clock stands still whenever that is overdue. It is the loop's own, and its
// methods take the time from timerq.Now.
type runClock struct {
	lost     time.Duration // how far it is behind
	checkDue time.Duration // zero if no check is planned
	// neededUntil[i] is the instant until which checks must be 1<<i ns apart.
	neededUntil [64]time.Duration
}

func (k *runClock) now(real time.Duration) time.Duration {
	if k.checkDue != 0 {
		real = min(real, k.checkDue+usualDelay)
	}
	return real - k.lost
}

// watch has the clock notice stalls that matter to a limit of that length, until the
// instant given. It returns the new delay of the next check if that has come closer,
// and otherwise zero.
func (k *runClock) watch(real, limit, until time.Duration) (delay time.Duration) {
	i := bits.Len64(uint64(max(limit/checksPerLimit, minCheckPeriod))) - 1
	k.neededUntil[i] = max(k.neededUntil[i], until)
	if due := timerq.Add(real, 1<<i); k.checkDue == 0 || due < k.checkDue {
		k.checkDue = due
		return 1 << i
	}
	return 0
}

// check is called by the timer. It returns the delay of the next check, or zero for none.
func (k *runClock) check(real time.Duration) (delay time.Duration) {
	now := k.now(real)
	k.lost, k.checkDue = real-now, 0
	for i, until := range k.neededUntil {
		if until > now {
			k.checkDue = timerq.Add(real, 1<<i)
			return 1 << i
		}
	}
	return 0
}
