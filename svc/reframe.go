package svc

import (
	"github.com/goace/goace/internal/buf/framing"
	"github.com/goace/goace/module/frame"
)

// SetFraming replaces the connection's [ConnConfig.Framing], by none if f is nil. What is
// sent or published afterwards is encoded with f. Called from a callback, it applies to the
// input that follows the present message, including what has been read already. From
// another goroutine, Pause first, so that it is clear which message was the last.
func (c *Conn) SetFraming(f *frame.Format) {
	c.needCold().format.Store((*framing.Format)(f))
	c.in.set(outputReframed | reframeDue)
	c.out.overtakeBatch() // so that a Writer looks at the framing again
	for _, g := range c.groups() {
		g.reframe(c)
	}
	c.schedule()
}

// format returns the framing of the connection's output, or nil.
func (c *Conn) format() *framing.Format {
	if c.in.is(outputReframed) {
		return c.cold.Load().format.Load()
	}
	return (*framing.Format)(c.cfg.Conn.Framing)
}

// inputFormat is format for the input, which the loop changes only between two messages.
func (c *Conn) inputFormat() *framing.Format {
	if c.in.is(inputReframed) {
		return c.cold.Load().inputFormat
	}
	return (*framing.Format)(c.cfg.Conn.Framing)
}

// reframeInput has all that has not been delivered decoded afresh, with the new framing.
func (c *Conn) reframeInput() {
	c.in.clear(reframeDue)
	c.cold.Load().inputFormat = c.format()
	c.in.set(inputReframed)
	if rest := c.in.takeAll(); rest != nil {
		c.in.hold(c.inputFormat(), rest)
		c.in.backlogged = true
	}
}
