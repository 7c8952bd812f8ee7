package svc

import (
	"errors"

	"github.com/goace/goace/internal/sock"
	"github.com/goace/goace/internal/timerq"
)

// advance is the connection's state machine: it does, on the loop, whatever the
// state now calls for. What its callbacks ask for dirties the connection again.
func (c *Conn) advance() {
	c.unset(dirty)
	if c.finished {
		return
	}
	if !c.attached {
		c.attach()
	}
	if c.is(aborting) {
		c.finish()
		return
	}
	if !c.opened || c.is(upgrading) {
		c.establish()
	}
	if c.backlogged {
		c.deliver()
	}
	if c.is(shutdownDue) && !c.is(working) {
		c.unset(shutdownDue)
		c.signal(Handler.HandleShutdown)
		c.set(0)
	}
	c.flush()
	c.announce()
	if c.is(closing|endingOutput) && c.windDown() {
		c.finish()
		return
	}
	c.chooseReading()
	c.transport.watch()
	if x := c.rare.Load(); x != nil {
		c.armClock(&x.clock)
	}
}

func (c *Conn) attach() {
	c.attached = true
	c.loop.add(c)
	err := c.transport.attach()
	if err == nil && c.isTCP() && !c.cfg.Tuned {
		err = sock.TuneTCP(int(c.fd), c.cfg.Conn.Nagle, c.cfg.Conn.KeepAlive)
	}
	if err != nil {
		c.abort(err)
	}
	if c.cfg.Conn.KeepReading {
		c.mark(keepReading)
	}
	if c.cfg.Conn.Framing != nil {
		c.extra().decoder = c.cfg.Conn.Framing.NewDecoder()
	}
	if c.cfg.TLS != nil {
		c.extra().tls = &session{config: c.cfg.TLS, client: c.cfg.Client}
	}
	if c.opensLate() {
		c.limitOpening()
	}
	c.followEngine()
}

func (c *Conn) opensLate() bool { return c.cfg.TLS != nil || c.cfg.FirstRead }

func (c *Conn) limitOpening() {
	c.extra().clock.openBy = timerq.Add(timerq.Now(), c.cfg.Conn.OpenTimeout)
}

// followEngine passes on that the engine is stopping.
func (c *Conn) followEngine() {
	switch stage := c.loop.stage; {
	case stage == stopped, stage == draining && !c.opened && c.opensLate() && !c.is(closing):
		c.abort(ErrStopped)
	case stage == draining:
		c.set(shutdownDue)
	}
}

// establish takes the connection through any handshake and first read, and opens it.
func (c *Conn) establish() {
	if c.session() != nil && !c.shakeHands() || c.is(upgrading) && !c.is(secure) || c.cfg.FirstRead && !c.opened && !c.readFirst() {
		return
	}
	if x := c.rare.Load(); x != nil {
		x.clock.openBy = 0
	}
	if c.opened {
		c.unset(upgrading)
		c.signal(Handler.HandleSecure)
		return
	}
	if c.cfg.Conn.timed() {
		c.extra().clock.start()
	}
	c.call(func() error {
		if c.handler = c.cfg.NewHandler(); c.handler == nil {
			return errors.New("handler function returned nil")
		}
		c.opened = true
		if err := c.handler.HandleOpen(c); err != nil {
			return err
		}
		if c.cfg.Opened != nil {
			c.cfg.Opened(c)
		}
		return nil
	})
	if !c.opened {
		c.abort(ErrAborted)
	}
}
