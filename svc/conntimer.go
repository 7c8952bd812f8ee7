package svc

import (
	"io"
	"time"

	"github.com/goace/goace/internal/event/timerq"
)

// This file joins a connection's timeouts to its timer, its socket and its handler.
// All of it runs on the loop.

// watchForStalls keeps the loop's stall log true for a limit that is pending until then.
func (l *Loop) watchForStalls(limit, until time.Duration) {
	switch delay := l.stalls.watch(l.clock.Now(), limit, until); {
	case delay == 0:
	case l.stallTimer == nil:
		l.stallTimer = l.core.AfterFunc(delay, func() { l.checkForStall(l.clock.Now()) })
	default:
		l.stallTimer.Reset(delay, 0)
	}
}

func (l *Loop) checkForStall(now time.Duration) {
	if delay := l.stalls.check(now); delay > 0 {
		l.stallTimer.Reset(delay, 0)
	}
}

// timeouts returns nil if the connection has never needed any.
func (c *Conn) timeouts() *timeouts {
	if cold := c.cold.Load(); cold != nil {
		return cold.timeouts
	}
	return nil
}

func (c *Conn) needTimeouts() *timeouts {
	cold := c.needCold()
	if cold.timeouts == nil {
		cold.timeouts = new(timeouts)
	}
	return cold.timeouts
}

// startTimeouts comes just before HandleOpen, which may itself hold the loop up.
func (c *Conn) startTimeouts() {
	cfg := &c.cfg.Conn
	for _, limit := range [...]time.Duration{cfg.IdleTimeout, cfg.ReadTimeout, cfg.WriteTimeout} {
		if limit > 0 {
			now := c.loop.clock.Now()
			c.needTimeouts().start(now)
			c.loop.watchForStalls(limit, timerq.Add(now, limit))
		}
	}
}

func (c *Conn) noteInput() {
	if t := c.timeouts(); t.started() {
		t.noteInput(c.loop.clock.Now())
	}
}

func (c *Conn) noteOutput() {
	if t := c.timeouts(); t.started() {
		t.noteOutput(c.loop.clock.Now())
	}
}

// noteWritten is noteOutput for n bytes that the kernel has taken.
func (c *Conn) noteWritten(n int64) {
	t := c.timeouts()
	if !t.started() {
		return
	}
	now := c.loop.clock.Now()
	// A Unix socket's peer cannot vanish unnoticed, and its count is of unread memory.
	if t.noteOutput(now); (c.cfg.Conn.WriteTimeout > 0 || c.cfg.Conn.IdleTimeout > 0) && c.isTCP() {
		t.noteUndelivered(now, n)
	}
}

// timeFrame runs the time limit for a frame that the peer has begun. A pause suspends it and
// does not renew it, since a peer can bring pauses about.
func (c *Conn) timeFrame() {
	switch {
	case c.in.inDecoder() == 0 && !c.handlerHasUnfinished() && !c.session().inRecord():
		c.noteFrameEnd()
	case c.reading || c.in.is(awaitsRound):
		if t := c.needTimeouts(); t.frameSince == 0 {
			t.frameSince = c.loop.clock.Now() - t.frameSpent
		}
	default:
		if t := c.timeouts(); t != nil && t.frameSince != 0 {
			t.frameSince, t.frameSpent = 0, c.loop.clock.Now()-t.frameSince
		}
	}
}

func (c *Conn) handlerHasUnfinished() bool {
	cold := c.cold.Load()
	return cold != nil && cold.unfinished != 0
}

func (c *Conn) noteFrameEnd() {
	if t := c.timeouts(); t != nil {
		t.frameSince, t.frameSpent = 0, 0
	}
}

func (c *Conn) activity() activity {
	return activity{
		phase: c.state.phase(), lingerFromProgress: c.state.has(lingerFromProgress),
		upgrading: c.in.is(upgrading), reading: c.reading, writing: c.outputInFlight(),
		stalls: &c.loop.stalls,
	}
}

func (c *Conn) setTimer(t *timeouts) {
	due, limit, changed := t.plan(&c.cfg.Conn, c.activity())
	if !changed {
		return
	}
	if limit > 0 {
		c.loop.watchForStalls(limit, due)
	}
	if delay := due - c.loop.clock.Now(); t.timer == nil {
		t.timer = c.loop.core.AfterFunc(delay, c.timerFired)
	} else {
		t.timer.Reset(delay, 0)
	}
}

// timerFired leaves the verdict to advance, as timers run before the round's I/O.
func (c *Conn) timerFired() {
	t := c.timeouts()
	t.due, t.fired = 0, true
	c.loop.markAwake()
	c.schedule()
}

// checkTimeouts acts on whatever has become due.
func (c *Conn) checkTimeouts(t *timeouts) {
	t.fired = false
	cfg, now, a := &c.cfg.Conn, c.loop.clock.Now(), c.activity()
	if c.loop.stalls.overdue(now) {
		c.loop.checkForStall(now)
	}
	if t.flushBy != 0 && t.flushBy <= now {
		t.flushBy = 0
		c.Flush()
	}
	if a.awaitsDelivery() || t.undelivered > 0 {
		// An unknown count is zero. That shows no progress, and no output to time out either.
		n, _ := c.socket().Unacknowledged()
		if a.awaitsDelivery() {
			t.noteProbe(now, n)
		}
		if t.undelivered > 0 {
			t.noteDelivery(now, n)
		}
	}
	if t.nextExpiry(cfg, a).at > now {
		return
	}
	// The peer may have done its part since the loop last polled.
	readable, writable := c.socket().Ready()
	if a.reading && readable && !a.phase.closing() {
		c.noteInput()
	}
	if a.writing && writable {
		c.noteOutput()
	}
	switch first := t.nextExpiry(cfg, a); {
	case first.at > now:
	case first.cause == ErrStopped: //nolint:errorlint // it is never wrapped here
		c.endGrace()
	default:
		c.expire(t, first, a.writing && !writable, now)
	}
}

// expire acts on a limit that has run out. socketFull says that the socket refuses output.
func (c *Conn) expire(t *timeouts, limit expiry, socketFull bool, now time.Duration) {
	peerTakesNothing := t.undelivered > 0 && now-t.lastTaken >= limit.limit
	switch {
	case t.restart(limit.cause, now):
		c.callHandleTimeout(limit.cause, socketFull || peerTakesNothing)
	case c.state.phase() == phaseLingering:
		c.endLinger(limit.cause)
	default:
		c.closeNow(limit.cause)
	}
}

// callHandleTimeout drops the output of a stalled connection if the handler closes it.
func (c *Conn) callHandleTimeout(cause error, stalled bool) {
	c.call(func() error {
		err := c.handler.HandleTimeout(c, cause)
		if stalled && err == io.EOF { //nolint:errorlint // a wrapped one is a failure
			err = cause // dropping output is no orderly end
		}
		if err != nil && stalled {
			c.closeNow(err)
		}
		return err
	})
}
