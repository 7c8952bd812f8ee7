package svc

import (
	"errors"
	"io"
	"time"

	"github.com/goace/goace/internal/sock"
	"github.com/goace/goace/internal/timerq"
	"github.com/goace/goace/reactor"
)

// A closing connection asks the kernel about delivery at intervals between these.
const minLook, maxLook = 2 * time.Millisecond, 250 * time.Millisecond

// A clock keeps all of a connection's time limits with one timer. Traffic only
// notes the time; the timer finds out, when it fires, that it has been put off.
// The times are instants of timerq.Now, and zero for none.
type clock struct {
	timer *reactor.Timer
	due   time.Duration

	input, output   time.Duration // the last activity; zero until the clock is started
	idleSince       time.Duration
	openBy, flushBy time.Duration
	closingSince    time.Duration

	// A slow peer can take bytes for long without the socket becoming writable,
	// so a stalled connection watches the kernel's queue.
	looked         time.Duration
	unacknowledged int
}

func (k *clock) start() {
	now := timerq.Now()
	k.input, k.output, k.idleSince = now, now, now
}

func (k *clock) startLinger() {
	if k.closingSince == 0 {
		k.start()
		k.closingSince = k.output
	}
}

func (c *Conn) noteInput() {
	if x := c.rare.Load(); x != nil && x.clock.input != 0 {
		x.clock.input = timerq.Now()
		x.clock.idleSince = x.clock.input
	}
}

func (c *Conn) noteOutput() {
	if x := c.rare.Load(); x != nil && x.clock.output != 0 {
		x.clock.output = timerq.Now()
		x.clock.idleSince = x.clock.output
	}
}

// nextLimit returns the first time limit, and the cause that it stands for.
func (c *Conn) nextLimit(k *clock) (when time.Duration, cause error) {
	when = timerq.Never
	consider := func(applies bool, since, limit time.Duration, why error) {
		if at := timerq.Add(since, limit); applies && since != 0 && at < when {
			when, cause = at, why
		}
	}
	cfg := &c.cfg.Conn
	consider(true, k.openBy, 0, ErrOpenTimeout)
	switch {
	case c.is(patient):
		consider(k.closingSince != 0, k.output, cfg.Linger, ErrLinger)
	case c.is(broken):
		consider(true, k.input, cfg.Linger, ErrLinger)
	case c.is(closing):
		consider(true, k.closingSince, cfg.Linger, ErrLinger)
	case !c.is(upgrading):
		consider(cfg.WriteTimeout > 0 && c.stalled(), k.output, cfg.WriteTimeout, ErrWriteTimeout)
		consider(cfg.ReadTimeout > 0 && c.reading, k.input, cfg.ReadTimeout, ErrReadTimeout)
		consider(cfg.IdleTimeout > 0, k.idleSince, cfg.IdleTimeout, ErrIdleTimeout)
	default:
		consider(cfg.WriteTimeout > 0 && c.stalled(), k.output, cfg.WriteTimeout, ErrWriteTimeout)
	}
	return when, cause
}

// awaitsDelivery reports whether it matters what the peer has taken. A look that is
// planned must also be made, or the timer would stay due and spin the loop.
func (c *Conn) awaitsDelivery() bool { return c.stalled() || c.outputEnded && c.is(closing) }

// nextLook returns when to ask the kernel what the peer has taken.
func (c *Conn) nextLook(k *clock) time.Duration {
	cfg, last := &c.cfg.Conn, max(k.looked, k.output)
	period := timerq.Never
	switch {
	case !c.awaitsDelivery() || k.output == 0:
	case k.closingSince != 0 && c.outputEnded:
		period = min(max(last-k.closingSince, minLook), maxLook, cfg.Linger/4)
	case !c.stalled():
	case k.closingSince != 0:
		period = cfg.Linger / 4
	default:
		for _, limit := range [...]time.Duration{cfg.WriteTimeout, cfg.IdleTimeout} {
			if limit > 0 {
				period = min(period, limit/4)
			}
		}
	}
	return timerq.Add(last, max(period, time.Millisecond))
}

func (c *Conn) armClock(k *clock) {
	if k.output|k.openBy|k.flushBy == 0 {
		return
	}
	due, _ := c.nextLimit(k)
	if due = min(due, c.nextLook(k)); k.flushBy != 0 {
		due = min(due, k.flushBy)
	}
	if due == timerq.Never || k.due != 0 && k.due <= due {
		return
	}
	if k.due = due; k.timer == nil {
		k.timer = c.loop.core.AfterFunc(due-timerq.Now(), c.tick)
	} else {
		k.timer.Reset(due-timerq.Now(), 0)
	}
}

func (c *Conn) tick() {
	c.loop.stir()
	defer c.set(0)
	k, now := &c.extra().clock, timerq.Now()
	k.due = 0
	if k.flushBy != 0 && k.flushBy <= now {
		k.flushBy = 0
		c.Flush()
	}
	if c.awaitsDelivery() {
		k.looked = now
		if n, _ := sock.Unacknowledged(int(c.fd)); n != k.unacknowledged {
			k.unacknowledged = n
			c.noteOutput()
		}
	}
	if when, cause := c.nextLimit(k); when <= now && !c.finished {
		c.expire(k, cause, now)
	}
}

func (c *Conn) expire(k *clock, cause error, now time.Duration) {
	switch {
	case errors.Is(cause, ErrIdleTimeout):
		k.idleSince = now
	case errors.Is(cause, ErrReadTimeout):
		k.input = now
	case errors.Is(cause, ErrWriteTimeout):
		k.output = now
	default:
		if !c.is(closing) || !c.outputEnded || !c.delivered() {
			c.abort(cause)
		}
		return
	}
	c.call(func() error {
		stalled := c.stalled()
		err := c.handler.HandleTimeout(c, cause)
		if stalled && err == io.EOF { //nolint:errorlint // a wrapped one is a failure
			err = cause // dropping output is no orderly end
		}
		if err != nil && stalled {
			c.abort(err)
		}
		return err
	})
}
