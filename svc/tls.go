package svc

import (
	"crypto/tls"
	"errors"
	"net"

	"github.com/goace/goace/internal/tlspump"
)

func checkTLS(cfg *tls.Config, client bool) error {
	switch {
	case cfg == nil:
		return errors.New("nil TLS configuration")
	case client && cfg.ServerName == "" && !cfg.InsecureSkipVerify:
		return errors.New("TLS configuration has no ServerName to verify")
	case !client && len(cfg.Certificates) == 0 && cfg.GetCertificate == nil && cfg.GetConfigForClient == nil:
		return errors.New("TLS configuration has no certificate")
	}
	return nil
}

// StartTLS upgrades a plain connection: as the client if a connector made it,
// and otherwise as the server. What was sent before goes out plain, and what is
// sent afterwards waits for the handshake. Input stops until HandleSecure.
//
// Input that has been read and not delivered goes to the handshake, so none can
// pass for protected. If [ConnConfig.Framing] or [Workers] hold some, the
// connection is aborted with [ErrEarlyInput]. A handler that keeps input of its
// own must drop that in HandleSecure. In a stream, the stage that calls StartTLS
// and those below it must be passive, and not suspended.
//
// From another goroutine, Pause before sending the go-ahead and Resume after
// StartTLS. The handshake waits for a function of Workers to return, so that must
// not go on to SendWait.
func (c *Conn) StartTLS(cfg *tls.Config) error {
	err := checkTLS(cfg, c.cfg.Client)
	if err == nil {
		err = c.queueUpgrade(&tlsSession{config: cfg, client: c.cfg.Client})
	}
	if errors.Is(err, ErrEarlyInput) {
		c.closeNow(err)
	}
	if err != nil {
		return c.describe("start TLS with", err)
	}
	c.schedule()
	return nil
}

func (c *Conn) queueUpgrade(s *tlsSession) error {
	c.queuePublished()
	cold := c.needCold()
	cold.mu.Lock()
	defer cold.mu.Unlock()
	switch {
	case c.out.closed():
		return ErrClosed
	case c.loop.engine.simulated:
		return errSimulatedTLS
	case c.in.is(upgrading) || c.session() != nil || c.cfg.TLS != nil:
		return errors.New("connection has TLS already")
	case cold.hasStream && c.format() == nil:
		return errors.New("a stream may hold plain input: frame it with ConnConfig.Framing instead")
	case cold.mailbox.waiting():
		return ErrEarlyInput
	}
	// Input stops first, as the loop may begin the upgrade as soon as it is queued.
	c.in.set(upgrading)
	err := c.out.addUpgrade(&c.cfg.Conn, s)
	if err != nil {
		c.in.clear(upgrading)
		c.schedule()
	}
	return err
}

// TLS returns the state of the connection's TLS, or nil until a handshake has succeeded.
func (c *Conn) TLS() *tls.ConnectionState {
	if s := c.session(); s.secure() {
		return new(s.pump.State())
	}
	return nil
}

// session returns nil on a plain connection, also while an upgrade has yet to begin.
func (c *Conn) session() *tlsSession {
	if cold := c.cold.Load(); cold != nil {
		return cold.tls.Load()
	}
	return nil
}

// upgradeDue reports whether input is for a handshake that has yet to begin.
func (c *Conn) upgradeDue() bool {
	return c.in.is(upgrading) && c.session() == nil && c.state.phase().mayWrite()
}

// beginUpgrade runs when all plain output has been written.
func (c *Conn) beginUpgrade(s *tlsSession) {
	if c.workersActive() || !c.opened {
		return // plain messages must not be handled on a secure connection
	}
	if c.in.inDecoder() > 0 {
		c.closeNow(ErrEarlyInput)
		return
	}
	c.out.passBarrier()
	c.needCold().tls.Store(s)
	c.startOpenTimeout()
	c.feedHeldInput(s)
	c.schedule()
}

// feedHeldInput gives the handshake what was read before it could begin.
func (c *Conn) feedHeldInput(s *tlsSession) {
	for c.in.held() > 0 {
		c.feedTLS(s, c.in.takePiece())
	}
	if c.in.is(peerEnded) {
		c.pump(s).End()
	}
}

// pump returns the session's pump, and begins the handshake if it is the first to ask.
func (c *Conn) pump(s *tlsSession) *tlspump.Pump {
	if s.begun() {
		return s.pump
	}
	engine := c.loop.engine
	handshake := s.begin(pumpOwner{c}, engine.handshakeTurns)
	if !s.client {
		var evicted *Conn
		if s.counted, evicted = engine.handshakes.add(c); evicted != nil {
			evicted.closeNow(ErrHandshakeLimit)
		}
	}
	engine.spawn(func() { c.guard(handshake) })
	return s.pump
}

// continueHandshake reports whether the handshake has succeeded.
func (c *Conn) continueHandshake(s *tlsSession) bool {
	if s.client && !s.failed {
		c.pump(s)
	}
	if ended, err := s.takeOutcome(); ended {
		c.uncountHandshake(s)
		switch {
		case err != nil:
			c.handshakeFailed(err)
		case c.state.phase() == phaseBroken:
			c.closeNow(nil) // it was kept only to hear how the handshake ends
			return false
		default:
			c.in.backlogged = true
		}
	}
	return s.secure()
}

func (c *Conn) uncountHandshake(s *tlsSession) {
	c.loop.engine.handshakes.remove(s.counted)
	s.counted = nil
}

func (c *Conn) closeSession(s *tlsSession) {
	c.uncountHandshake(s)
	s.close()
}

type pumpOwner struct{ conn *Conn }

func (o pumpOwner) Wake()                           { o.conn.schedule() }
func (o pumpOwner) Addrs() (local, remote net.Addr) { return o.conn.netAddrs() }
