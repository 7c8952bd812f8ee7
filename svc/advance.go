package svc

import (
	"errors"

	"github.com/goace/goace/internal/sys/sock"
)

// advance is the connection's state machine: it does, on the loop, whatever the
// parts now call for. What its callbacks ask for schedules the connection again.
func (c *Conn) advance() {
	if c.state.phase() == phaseClosed {
		return
	}
	c.scheduled.Store(false)
	if !c.attached {
		c.attach()
	}
	if flags := c.out.loadFlags(); flags&queueFailed != 0 || flags&queueWroteDirect != 0 && c.timeouts().started() {
		c.noteDirectWrites()
	}
	if c.state.phase() >= phaseAborting {
		c.stop()
		return
	}
	if !c.opened || c.in.is(upgrading) {
		c.establish()
	}
	if c.in.is(reframeDue) {
		c.reframeInput()
	}
	if c.in.backlogged {
		c.deliver(piece{})
	}
	if c.in.is(shutdownDue) && !c.workersActive() {
		c.in.clear(shutdownDue)
		c.callHandler(Handler.HandleShutdown)
		c.schedule()
	}
	c.flush()
	c.notifyWritten()
	if c.state.phase() != phaseOpen && c.continueClosing() {
		c.stop()
		return
	}
	c.chooseReading()
	c.transport.watch()
	if c.cfg.Conn.FrameTimeout > 0 {
		c.timeFrame()
	}
	cold := c.cold.Load()
	if cold != nil {
		c.advanceCold(cold)
	}
	c.measure(cold)
}

func (c *Conn) advanceCold(cold *coldParts) {
	if m := cold.member.Load(); m != nil {
		c.updateGroups(m)
	}
	if t := cold.timeouts; t != nil {
		if t.fired {
			c.checkTimeouts(t)
		}
		c.setTimer(t)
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
		c.closeNow(err)
	}
	if c.cfg.Conn.KeepReading {
		c.in.set(keepReading)
	}
	if c.cfg.TLS != nil {
		c.needCold().tls.Store(&tlsSession{config: c.cfg.TLS, client: c.cfg.Client})
	}
	if c.cfg.Proxy != nil {
		c.expectProxyHeader()
	}
	if c.cfg.opensLate() {
		c.startOpenTimeout()
	}
	c.checkEngineStage()
}

func (c *Conn) startOpenTimeout() { c.needTimeouts().openingSince = c.loop.clock.Now() }

// establish takes the connection through any PROXY header, handshake and first read, and opens it.
func (c *Conn) establish() {
	s := c.session()
	switch {
	case c.awaitsProxyHeader() && !c.continueProxyHeader():
	case s != nil && !c.continueHandshake(s):
	case c.in.is(upgrading) && s == nil:
	case c.opened:
		c.timeouts().openingSince = 0
		c.in.clear(upgrading)
		c.callHandler(Handler.HandleSecure)
	case !c.cfg.FirstRead || c.hasFirstBytes():
		c.open()
	}
}

func (c *Conn) open() {
	if t := c.timeouts(); t != nil {
		t.openingSince = 0
	}
	c.startTimeouts()
	if c.cfg.Proxy != nil {
		c.dropOpenTimer()
	}
	c.call(func() error {
		if c.handler == nil {
			c.handler = c.cfg.NewHandler()
		}
		if c.handler == nil {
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
		c.closeNow(ErrAborted)
	}
}
