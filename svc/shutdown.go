package svc

import "time"

// shutdownGrace is how long a shutdown waits for a client that was accepted and has not opened.
const shutdownGrace = time.Second

// checkEngineStage passes on that the engine is stopping.
func (c *Conn) checkEngineStage() {
	opening := !c.opened && c.cfg.opensLate() && !c.state.closing()
	switch stage := c.loop.stage; {
	case stage == running:
	case stage == stopped, opening && c.cfg.Client:
		c.closeNow(ErrStopped)
	case opening:
		c.in.set(inGrace)
		c.needTimeouts().graceSince = c.loop.clock.Now()
		c.schedule()
	default:
		c.in.set(shutdownDue)
		c.schedule()
	}
}

// endGrace passes the shutdown on, once the first input has been delivered or is too late.
func (c *Conn) endGrace() {
	c.in.clear(inGrace)
	c.timeouts().graceSince = 0
	if c.opened {
		c.in.set(shutdownDue)
		c.schedule()
	} else {
		c.closeNow(ErrStopped)
	}
}
