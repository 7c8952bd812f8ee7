package svc

import (
	"container/list"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"

	"github.com/goace/goace/internal/tlspump"
	"github.com/goace/goace/msgblock"
)

// maxTLSBacklog bounds what a peer can make a session hold: input that a
// handshake has not read, and answers to key updates.
const maxTLSBacklog = 64 << 10

// A session is a connection's TLS. Apart from outcome it is the loop's.
type session struct {
	config           *tls.Config
	client           bool
	failed, notified bool

	owed    int                // the plain bytes that the wire stands for
	pump    *tlspump.Pump      // nil until there is something to do
	cancel  context.CancelFunc // ends the handshake's goroutine
	place   *list.Element      // in the engine's handshakes
	outcome atomic.Pointer[error]
}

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
// and those below it must be passive.
//
// From another goroutine, Pause before sending the go-ahead and Resume after
// StartTLS. The handshake waits for a function of Workers to return, so that must
// not go on to SendWait.
func (c *Conn) StartTLS(cfg *tls.Config) error {
	err := checkTLS(cfg, c.cfg.Client)
	early := false
	c.mu.Lock()
	switch x := c.extra(); {
	case err != nil:
	case c.is(closing | endingOutput):
		err = ErrClosed
	case c.is(upgrading|secure) || c.cfg.TLS != nil:
		err = errors.New("connection has TLS already")
	case x.stacked && c.cfg.Conn.Framing == nil:
		err = errors.New("a stream may hold plain input: frame it with ConnConfig.Framing instead")
	case x.mailbox.waiting():
		err, early = ErrEarlyInput, true
	default:
		x.barriers = append(x.barriers, &barrier{at: c.accepted, tls: &session{config: cfg, client: c.cfg.Client}})
		c.mark(upgrading)
	}
	c.mu.Unlock()
	if early {
		c.abort(err)
	}
	if err != nil {
		return c.describe("start TLS with", err)
	}
	c.set(0)
	return nil
}

// TLS returns the state of the connection's TLS, or nil until a handshake has succeeded.
func (c *Conn) TLS() *tls.ConnectionState {
	if !c.is(secure) {
		return nil
	}
	state := c.session().pump.State()
	return &state
}

func (c *Conn) session() *session {
	if x := c.rare.Load(); x != nil {
		return x.tls
	}
	return nil
}

func (c *Conn) handshaking() bool {
	s := c.session()
	return s != nil && !s.failed && !c.is(secure)
}

// upgradeDue reports whether input is for a handshake that has yet to begin.
func (c *Conn) upgradeDue() bool { return c.is(upgrading) && c.session() == nil && !c.outputEnded }

// beginUpgrade runs when all plain output has gone.
func (c *Conn) beginUpgrade(s *session) {
	x := c.extra()
	if c.is(working) || !c.opened || c.outputEnded {
		return // plain messages must not be handled on a secure connection
	}
	if x.decoder != nil && x.decoder.Buffered() > 0 {
		c.abort(ErrEarlyInput)
		return
	}
	c.passBarrier()
	x.tls = s
	c.limitOpening()
	if x.held.Len() > 0 {
		c.pump().Feed(x.held.Take(x.held.Len()))
	}
	if c.peerEnded {
		c.pump().End()
	}
	c.set(0)
}

// pump returns the session's pump, and begins the handshake if it is the first to ask.
func (c *Conn) pump() *tlspump.Pump {
	s, e := c.session(), c.loop.engine
	if s.pump != nil {
		return s.pump
	}
	s.pump = tlspump.New(pumpOwner{c}, s.config, s.client)
	if !s.client {
		s.place = e.handshakes.add(c)
	}
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	e.spawn(func() {
		defer c.recover()
		err := s.pump.Handshake(ctx)
		s.outcome.Store(&err)
		c.set(0)
	})
	return s.pump
}

// shakeHands reports whether the handshake has succeeded.
func (c *Conn) shakeHands() bool {
	s := c.session()
	if s.client && !s.failed {
		c.pump()
	}
	outcome := s.outcome.Load()
	if outcome == nil || s.cancel == nil {
		return c.is(secure)
	}
	c.endHandshake(s)
	if *outcome != nil {
		s.failed = true
		c.end(closing, fmt.Errorf("TLS handshake: %w", *outcome))
		return false
	}
	c.mark(secure)
	c.backlogged = true
	return true
}

func (c *Conn) endHandshake(s *session) {
	if s.cancel != nil {
		s.cancel()
		c.loop.engine.handshakes.remove(s.place)
		s.cancel, s.place = nil, nil
	}
}

func (c *Conn) closeSession(s *session) {
	if c.endHandshake(s); s.pump != nil {
		s.pump.Close()
	}
}

func (s *session) backlog() (in, out int) {
	if s.pump == nil {
		return 0, 0
	}
	return s.pump.Backlog()
}

func (s *session) hasOutput() bool {
	_, out := s.backlog()
	return out > 0
}

func (s *session) clogged() bool {
	in, out := s.backlog()
	return out > maxTLSBacklog || in > maxTLSBacklog && s.cancel != nil
}

// protocolOutput takes what TLS itself has to say: handshake messages, alerts and
// answers to key updates.
func (c *Conn) protocolOutput(s *session) *msgblock.Block {
	if s.pump == nil {
		return nil
	}
	out := s.pump.Output()
	if out != nil && c.backlogged {
		c.set(0) // input may have been waiting for the session to unclog
	}
	if c.outputEnded {
		out.Release() // writing would fail, and cut the input short
		return nil
	}
	return out
}

// decrypt guards against a session cache that panics.
func (c *Conn) decrypt() (*msgblock.Block, error) {
	defer c.recover()
	n, err := c.pump().Read(c.loop.scratch)
	if n == 0 {
		return nil, err
	}
	return msgblock.Copy(c.loop.scratch[:n]), nil
}

// encrypt consumes plain, which fits in the scratch buffer unless it is one block.
func (c *Conn) encrypt(plain *msgblock.Block) *msgblock.Block {
	p := plain.Bytes()
	if plain.Next() != nil {
		p = plain.AppendTo(c.loop.scratch[:0])
	}
	pump := c.pump()
	err := pump.Write(p)
	c.guard(plain.Release)
	if err != nil {
		c.abort(err)
		return nil
	}
	return pump.Output()
}

type pumpOwner struct{ conn *Conn }

func (o pumpOwner) Wake()                           { o.conn.set(0) }
func (o pumpOwner) Addrs() (local, remote net.Addr) { return o.conn.netAddrs() }

// handshakes are those that peers have begun, oldest first.
type handshakes struct {
	limit int

	mu    sync.Mutex
	conns list.List
}

func (h *handshakes) add(c *Conn) *list.Element {
	h.mu.Lock()
	place := h.conns.PushBack(c)
	var oldest *Conn
	if h.conns.Len() > h.limit {
		oldest = h.conns.Remove(h.conns.Front()).(*Conn)
	}
	h.mu.Unlock()
	if oldest != nil {
		oldest.abort(ErrHandshakeLimit)
	}
	return place
}

func (h *handshakes) remove(place *list.Element) {
	if place != nil {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.conns.Remove(place)
	}
}

func (h *handshakes) count() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.conns.Len()
}
