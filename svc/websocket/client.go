package websocket

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

// maxResponse limits the header of a server's response.
const maxResponse = 64 << 10

// A RefusedError is a server's answer other than 101. It matches [ErrHandshake].
type RefusedError struct {
	StatusCode int
	Header     http.Header
}

// Error gives the status.
func (e *RefusedError) Error() string {
	return fmt.Sprintf("%v: the server answered with status %d", ErrHandshake, e.StatusCode)
}

// Unwrap returns [ErrHandshake].
func (e *RefusedError) Unwrap() error { return ErrHandshake }

// A clientSession is a session that begins with the client's half of the opening handshake.
type clientSession struct {
	session
	target    target
	handshake *clientHandshake // nil once the connection is open

	done     func(*Conn, error) // may be nil
	reported atomic.Bool
	track    func(*Conn) // may be nil; it is given the connection when it opens, and nil at its end
}

type clientHandshake struct {
	ctx      context.Context
	began    time.Time
	key      string
	response []byte
	timer    *reactor.Timer
	unwatch  func() bool
}

func newClientSession(ctx context.Context, cfg *Config, t target, h Handler) *clientSession {
	key := make([]byte, keySize)
	_, _ = rand.Read(key) // never fails
	return &clientSession{
		session:   session{conn: Conn{cfg: cfg, handler: h, encoding: encoding{masked: true}}},
		target:    t,
		handshake: &clientHandshake{ctx: ctx, began: time.Now(), key: base64.StdEncoding.EncodeToString(key)},
	}
}

// report gives the outcome to done. The connector and the socket may both report a failure.
func (s *clientSession) report(c *Conn, err error) {
	if s.reported.Swap(true) || s.done == nil {
		return
	}
	if err != nil {
		err = s.target.describe(err)
	}
	s.done(c, err)
}

func (s *clientSession) HandleOpen(socket *svc.Conn) (err error) {
	hs, cfg := s.handshake, s.conn.cfg
	failLater := func(delay time.Duration, cause error) (*reactor.Timer, error) {
		return socket.Schedule(delay, 0, func() error {
			if s.handshake == nil {
				return nil
			}
			return cause
		})
	}
	ctx := hs.ctx
	hs.unwatch = context.AfterFunc(ctx, func() { _, _ = failLater(0, ctx.Err()) }) // fails only if the socket is closing
	if hs.timer, err = failLater(cfg.Connector.Timeout-time.Since(hs.began), context.DeadlineExceeded); err != nil {
		return err
	}
	u := *s.target.url
	u.Scheme = "http"
	request := http.Request{URL: &u, Host: cfg.Header.Get("Host"), Header: s.requestHeader()}
	return request.Write(socket)
}

func (s *clientSession) requestHeader() http.Header {
	cfg := s.conn.cfg
	h := cfg.Header.Clone()
	if h == nil {
		h = http.Header{}
	}
	// The names are stored as the RFC spells them, since some servers compare them exactly.
	set := func(name, value string, wanted bool) {
		if h.Del(name); wanted {
			h[name] = []string{value}
		}
	}
	set("Connection", "Upgrade", true)
	set("Upgrade", "websocket", true)
	set(versionField, version, true)
	set(keyField, s.handshake.key, true)
	set(protocolField, strings.Join(cfg.Subprotocols, ", "), len(cfg.Subprotocols) > 0)
	set(extensionsField, deflateTerms+"; client_max_window_bits", cfg.Compress)
	return h
}

// HandleMessage takes the response a line at a time, so that the frames behind it are left.
func (s *clientSession) HandleMessage(w *svc.Writer, data []byte) error {
	hs := s.handshake
	if hs == nil {
		return s.session.HandleMessage(w, data)
	}
	n := cmp.Or(bytes.IndexByte(data, '\n')+1, len(data))
	if len(hs.response)+n > maxResponse {
		return handshakeError("the response is longer than %d bytes", maxResponse)
	}
	hs.response = append(hs.response, data[:n]...)
	w.Unread(len(data) - n)
	if !bytes.HasSuffix(hs.response, []byte("\n\r\n")) && !bytes.HasSuffix(hs.response, []byte("\n\n")) {
		return nil
	}
	if err := s.accept(hs); err != nil {
		return err
	}
	hs.unwatch()
	hs.timer.Cancel()
	s.handshake = nil
	defer s.report(&s.conn, nil) // also if HandleOpen panics, as HandleClose will follow
	if s.start(w.Conn()); s.track != nil {
		s.track(&s.conn) // first, so that a stop during HandleOpen finds the connection
	}
	s.open()
	return nil
}

// accept checks the server's response, and takes the subprotocol and the compression from it.
func (s *clientSession) accept(hs *clientHandshake) error {
	r, err := http.ReadResponse(bufio.NewReader(bytes.NewReader(hs.response)), nil)
	if err != nil {
		return handshakeError("%v", err)
	}
	_ = r.Body.Close()
	switch {
	case r.StatusCode != http.StatusSwitchingProtocols:
		return &RefusedError{r.StatusCode, r.Header}
	case !asksForUpgrade(r.Header):
		return handshakeError("the server switched to another protocol")
	case !slices.Equal(r.Header.Values(acceptField), []string{acceptValue(hs.key)}):
		return handshakeError("%s does not answer the key", acceptField)
	}
	c := &s.conn
	if names := list(r.Header, protocolField); len(names) > 0 {
		if c.subprotocol = int32(slices.Index(c.cfg.Subprotocols, names[0]) + 1); c.subprotocol == 0 || len(names) > 1 {
			return handshakeError("the subprotocol %q was not offered", names)
		}
	}
	if extensions := list(r.Header, extensionsField); len(extensions) > 0 {
		p, ok := parseDeflate(extensions[0])
		if !ok || !c.cfg.Compress || len(extensions) > 1 || !p.serverNoTakeover || p.bareClientWindow {
			return handshakeError("the extension %q was not offered", extensions)
		}
		c.encoding.windowBits = cmp.Or(p.clientWindowBits, maxWindowBits)
	}
	return nil
}

func (s *clientSession) HandleDrain(socket *svc.Conn) error {
	if s.handshake != nil {
		return nil
	}
	return s.session.HandleDrain(socket)
}

func (s *clientSession) HandleEOF(socket *svc.Conn) error {
	if s.handshake != nil {
		return fmt.Errorf("%w: %w", ErrHandshake, io.ErrUnexpectedEOF)
	}
	return s.session.HandleEOF(socket)
}

func (s *clientSession) HandleShutdown(socket *svc.Conn) error {
	if s.handshake != nil {
		return svc.ErrStopped
	}
	return s.session.HandleShutdown(socket)
}

func (s *clientSession) HandleClose(socket *svc.Conn, cause error) {
	if hs := s.handshake; hs != nil {
		hs.unwatch()
		s.report(nil, cmp.Or(cause, svc.ErrClosed))
		return
	}
	if s.track != nil {
		defer s.track(nil)
	}
	s.session.HandleClose(socket, cause)
}
