package svc

import (
	"crypto/tls"
	"errors"

	"github.com/goace/goace/internal/hook"
)

// tlsConnsHook lets package acceptor call the methods of tlsConns.
type tlsConnsHook = hook.Hook[tlsConns] //nolint:unused // package acceptor uses it

type tlsConns struct{}

// Package acceptor is the only caller, which a linter that reads this package cannot see.
var _ = tlsConns.NewTLSConnHandler

// NewTLSConnHandler is like [NewNetHandler] for a connection with TLS and without
// [ConnConfig.Framing] or a first read. After the engine's handshake it gives opened the
// [tls.Conn] itself, which net/http needs to set Request.TLS and to speak HTTP/2. The
// goroutines that read and write then do the encryption, and [Conn.TLS] returns nil.
func (tlsConns) NewTLSConnHandler(opened func(*tls.Conn)) Handler {
	return &tlsConnHandler{secured: opened}
}

type tlsConnHandler struct {
	netHandler
	secured func(*tls.Conn)
}

// HandleOpen makes c a plain connection that carries the session's records.
func (h *tlsConnHandler) HandleOpen(c *Conn) error {
	h.conn = newNetConn(c)
	s := c.session()
	if !s.secure() || c.format() != nil || c.cfg.FirstRead {
		return errors.New("a tls.Conn needs TLS, and no Framing or FirstRead")
	}
	c.needCold().tls.Store(nil)
	// What the transport reports as written from now on comes off the send queue's count.
	c.out.addInFlight(s.protocolInFlight)
	c.accepted(int64(s.protocolInFlight))
	conn, unread, unwritten := s.pump.Detach(h.conn)
	h.conn.input.Add(unread).Release()
	if err := c.Send(unwritten); err != nil {
		return err
	}
	c.Flush()
	h.secured(conn)
	return nil
}
