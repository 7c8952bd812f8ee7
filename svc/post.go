package svc

import (
	"time"

	"github.com/goace/goace/reactor"
)

// Post has f run on the connection's loop as one of its callbacks: an error from
// it closes the connection. f is dropped if the connection is closing by then.
// The errors are [ErrClosed] and [reactor.ErrPostLimit].
func (c *Conn) Post(f func() error) error {
	err := ErrClosed
	if f == nil {
		err = errNilArgument
	} else if !c.state.closing() {
		err = c.loop.Post(func() { c.run(f) })
	}
	if err != nil {
		return c.describe("post to", err)
	}
	return nil
}

// Schedule is like Post, but runs f after delay, and then every interval if that
// is positive. The timer ends with the connection.
func (c *Conn) Schedule(delay, interval time.Duration, f func() error) (t *reactor.Timer, err error) {
	cold := c.needCold()
	cold.mu.Lock()
	switch {
	case f == nil:
		err = errNilArgument
	case c.state.closing():
		err = ErrClosed
	default:
		cold.hasTimers = true
		t, err = c.loop.core.Schedule(connTimers{conn: c}, f, delay, interval)
	}
	cold.mu.Unlock()
	if err != nil {
		return nil, c.describe("schedule for", err)
	}
	return t, nil
}

func (c *Conn) run(f func() error) {
	if !c.state.closing() {
		c.loop.markAwake()
		c.call(f)
	}
}

// connTimers owns the timers that a user has scheduled for a connection.
type connTimers struct {
	reactor.BaseHandler
	conn *Conn
}

func (t connTimers) HandleTimeout(_ time.Time, f any) error {
	if t.conn.state.closing() {
		return ErrClosed // an error cancels all of this handler's timers
	}
	t.conn.run(f.(func() error))
	return nil
}

func (c *Conn) stopTimers(cold *coldParts) {
	if t := cold.timeouts; t != nil && t.timer != nil {
		t.timer.Cancel()
	}
	cold.mu.Lock()
	defer cold.mu.Unlock()
	if cold.hasTimers {
		c.loop.core.CancelTimers(connTimers{conn: c})
	}
}
