package svc

import (
	"math/bits"
	"time"

	"github.com/goace/goace/internal/event/timerq"
)

const (
	// checksPerLimit is how often, at least, a loop checks that it runs within one time
	// limit. A stall that is shorter than two such periods may go unnoticed.
	checksPerLimit = 16
	minCheckPeriod = 2 * time.Millisecond
	// stallsKept bounds how far stalls can put a timeout off, so that a loop whose
	// every round is slow still closes silent connections.
	stallsKept = 8
)

// A stallLog records when a loop did not run, because a callback blocked it or the
// process was stopped, so that timeouts do not hold that time against a peer. While
// any timeout is pending, a timer calls check now and then, and a late call shows a stall.
//
// Limits of about the same length share a scale. Each scale keeps only the stalls that
// matter to it, so that a short limit does not stretch a long one. The log is the
// loop's own, and its times are instants of the loop's clock.
type stallLog struct {
	lastCheck time.Duration
	checkDue  time.Duration   // zero if no check is planned
	scales    [63]*stallScale // that at index i needs a check every 1<<i ns
}

type stallScale struct {
	neededUntil time.Duration
	stalls      [stallsKept]struct{ start, end time.Duration } // newest first
}

func scaleOf(limit time.Duration) int {
	return bits.Len64(uint64(max(limit/checksPerLimit, minCheckPeriod))) - 1
}

// watch has the log notice the stalls that matter to a limit of that length, until the
// instant given. It returns the new delay of the next check if that has come closer,
// and otherwise zero.
func (s *stallLog) watch(now, limit, until time.Duration) (delay time.Duration) {
	i := scaleOf(limit)
	if s.scales[i] == nil {
		s.scales[i] = new(stallScale)
	}
	s.scales[i].neededUntil = max(s.scales[i].neededUntil, until)
	due := timerq.Add(now, 1<<i)
	if s.checkDue != 0 && s.checkDue <= due {
		return 0
	}
	s.lastCheck, s.checkDue = now, due
	return 1 << i
}

// overdue reports whether the loop may be just out of a stall that check has yet to record.
func (s *stallLog) overdue(now time.Duration) bool { return s.checkDue != 0 && now > s.checkDue }

// check records that the loop runs. It returns the delay of the next check, or zero
// for none. If it comes late, all the time since the last one counts as a stall.
func (s *stallLog) check(now time.Duration) (delay time.Duration) {
	for i, scale := range s.scales {
		if scale == nil {
			continue
		}
		if s.checkDue != 0 && now-s.checkDue >= 1<<i {
			copy(scale.stalls[1:], scale.stalls[:])
			scale.stalls[0].start, scale.stalls[0].end = s.lastCheck, now
			// The limits that were pending have been put off by as much.
			scale.neededUntil = timerq.Add(scale.neededUntil, now-s.lastCheck)
		}
		if delay == 0 && scale.neededUntil > now {
			delay = 1 << i
		}
	}
	if s.lastCheck, s.checkDue = now, 0; delay > 0 {
		s.checkDue = timerq.Add(now, delay)
	}
	return delay
}

// lost returns the time since an instant that does not count towards a limit of that
// length. s may be nil.
func (s *stallLog) lost(since, limit time.Duration) (total time.Duration) {
	if s == nil || s.scales[scaleOf(limit)] == nil {
		return 0
	}
	for _, stall := range &s.scales[scaleOf(limit)].stalls {
		if stall.end <= since {
			break
		}
		total += stall.end - max(stall.start, since)
	}
	return total
}
