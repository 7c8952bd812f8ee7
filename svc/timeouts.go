package svc

import (
	"errors"
	"time"

	"github.com/goace/goace/internal/event/timerq"
	"github.com/goace/goace/reactor"
)

// A lingering connection asks the kernel about delivery at intervals between these.
const minProbe, maxProbe = 2 * time.Millisecond, 250 * time.Millisecond

// timeouts keeps all of a connection's time limits, for one timer. Traffic only
// notes the time, and the timer finds out when it fires that it has been put off.
// The times are instants of the loop's clock, and zero for none. It is the
// loop's own.
type timeouts struct {
	timer *reactor.Timer
	due   time.Duration // when the timer fires
	fired bool          // it has, and the limits have yet to be checked

	lastInput, lastOutput, lastTraffic time.Duration // zero until start
	openingSince, closingSince         time.Duration
	graceSince, frameSince             time.Duration
	flushBy                            time.Duration

	frameSpent time.Duration // the time that the unfinished frame had taken when input last paused

	// A slow peer can take bytes for a long time before the socket is writable
	// again, so a connection that cannot write probes the length of the kernel's queue.
	lastProbe      time.Duration
	unacknowledged int

	// The socket goes on taking small writes long after its peer has vanished. So while the
	// kernel may hold some, the limits count from when the peer was last seen to take any.
	undelivered int64         // what the kernel would hold if the peer had taken none since the last probe
	lastTaken   time.Duration // or when the kernel came to hold any
	lastActive  time.Duration // the later of that and the last input
}

// activity is what a connection is doing, which decides the limits that apply.
type activity struct {
	phase              phase
	lingerFromProgress bool
	upgrading          bool
	reading            bool      // it wants input
	writing            bool      // the kernel has yet to take something that it was offered
	stalls             *stallLog // of its loop
}

// awaitsDelivery reports whether it matters how much the peer has taken.
func (a activity) awaitsDelivery() bool { return a.writing || a.phase == phaseLingering }

// started reports whether traffic is being timed. t may be nil.
func (t *timeouts) started() bool { return t != nil && t.lastInput != 0 }

func (t *timeouts) start(now time.Duration) { t.lastInput, t.lastOutput, t.lastTraffic = now, now, now }

func (t *timeouts) startLinger(now time.Duration) {
	if t.closingSince == 0 {
		t.start(now)
		t.closingSince = now
	}
}

func (t *timeouts) noteInput(now time.Duration) {
	t.lastInput, t.lastTraffic, t.lastActive = now, now, now
}

func (t *timeouts) noteOutput(now time.Duration) { t.lastOutput, t.lastTraffic = now, now }

func (t *timeouts) noteTaken(now time.Duration) { t.lastTaken, t.lastActive = now, now }

// noteUndelivered records that the kernel has taken n bytes, for the peer to acknowledge.
func (t *timeouts) noteUndelivered(now time.Duration, n int64) {
	if t.undelivered == 0 {
		t.noteTaken(now)
	}
	t.undelivered += n
}

// noteDelivery takes the length of the kernel's queue, to see whether the peer has taken any.
func (t *timeouts) noteDelivery(now time.Duration, unacknowledged int) {
	if int64(unacknowledged) < t.undelivered {
		t.noteTaken(now)
	}
	t.lastProbe, t.undelivered = now, int64(unacknowledged)
}

// noteProbe takes the length of the kernel's queue. A change counts as output.
func (t *timeouts) noteProbe(now time.Duration, unacknowledged int) {
	if t.lastProbe = now; unacknowledged != t.unacknowledged && t.started() {
		t.unacknowledged = unacknowledged
		t.noteOutput(now)
	}
}

// restart begins the time for cause afresh. It reports false for a cause that is final.
func (t *timeouts) restart(cause error, now time.Duration) bool {
	switch {
	case errors.Is(cause, ErrIdleTimeout):
		t.lastTraffic, t.lastActive = now, now
	case errors.Is(cause, ErrReadTimeout):
		t.lastInput = now
	case errors.Is(cause, ErrWriteTimeout):
		t.lastOutput, t.lastTaken = now, now
	default:
		return false
	}
	return true
}

// An expiry is the instant at which a time limit runs out.
type expiry struct {
	at, limit time.Duration
	cause     error
}

// nextExpiry returns the first limit to run out. If none applies, it is at timerq.Never.
func (t *timeouts) nextExpiry(cfg *ConnConfig, a activity) expiry {
	first := expiry{at: timerq.Never}
	consider := func(applies bool, since, limit time.Duration, cause error) {
		if !applies || since == 0 || limit == 0 {
			return
		}
		if at := timerq.Add(since+a.stalls.lost(since, limit), limit); at < first.at {
			first = expiry{at, limit, cause}
		}
	}
	consider(true, t.openingSince, cfg.OpenTimeout, ErrOpenTimeout)
	consider(!a.phase.closing(), t.graceSince, shutdownGrace, ErrStopped)
	switch {
	case a.lingerFromProgress:
		consider(t.closingSince != 0, t.lastOutput, cfg.Linger, ErrLinger)
	case a.phase == phaseBroken:
		consider(true, t.lastInput, cfg.Linger, ErrLinger)
	case a.phase.closing():
		consider(true, t.closingSince, cfg.Linger, ErrLinger)
	default:
		consider(a.writing, t.lastOutput, cfg.WriteTimeout, ErrWriteTimeout)
		consider(a.reading && !a.upgrading, t.lastInput, cfg.ReadTimeout, ErrReadTimeout)
		consider(true, t.frameSince, cfg.FrameTimeout, ErrFrameTimeout)
		consider(!a.upgrading, t.lastTraffic, cfg.IdleTimeout, ErrIdleTimeout)
		consider(t.undelivered > 0, t.lastTaken, cfg.WriteTimeout, ErrWriteTimeout)
		consider(t.undelivered > 0 && !a.upgrading, t.lastActive, cfg.IdleTimeout, ErrIdleTimeout)
	}
	return first
}

// nextProbe returns when to ask the kernel what the peer has taken. It plans a probe
// only if checkTimeouts will make it: one that was never made would stay due and spin the loop.
func (t *timeouts) nextProbe(cfg *ConnConfig, a activity) time.Duration {
	last, period := max(t.lastProbe, t.lastOutput), timerq.Never
	switch {
	case !t.started(), !a.awaitsDelivery() && (t.undelivered == 0 || t.closingSince != 0):
	case t.closingSince != 0 && a.phase == phaseLingering:
		period = min(max(last-t.closingSince, minProbe), maxProbe, cfg.Linger/4)
	case t.closingSince != 0:
		period = cfg.Linger / 4
	default:
		if t.undelivered > 0 {
			last = max(t.lastProbe, t.lastTaken)
		}
		for _, limit := range [...]time.Duration{cfg.WriteTimeout, cfg.IdleTimeout} {
			if limit > 0 {
				period = min(period, limit/4)
			}
		}
	}
	return timerq.Add(last, max(period, time.Millisecond))
}

// plan returns when the timer must fire, and the limit that runs out first. It
// reports false if the timer is not needed, or is set to fire by then already.
func (t *timeouts) plan(cfg *ConnConfig, a activity) (due, limit time.Duration, changed bool) {
	first := t.nextExpiry(cfg, a)
	if due = min(first.at, t.nextProbe(cfg, a)); t.flushBy != 0 {
		due = min(due, t.flushBy)
	}
	if due == timerq.Never || t.due != 0 && t.due <= due {
		return 0, 0, false
	}
	t.due = due
	return due, first.limit, true
}
