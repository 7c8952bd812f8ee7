package websocket

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/goace/goace/svc"
)

// An Upgrader turns HTTP requests into WebSocket connections. It needs no closing.
type Upgrader struct {
	cfg     Config
	service *svc.Service
}

// NewUpgrader checks cfg and returns an upgrader whose connections live on engine.
func NewUpgrader(engine *svc.Engine, cfg Config) (*Upgrader, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, fmt.Errorf("websocket: %w", err)
	}
	service, err := svc.NewService(engine, svc.ServiceConfig{Conn: cfg.Conn, NewHandler: func() svc.Handler { return nil }})
	if err != nil {
		return nil, fmt.Errorf("websocket: %w", err)
	}
	return &Upgrader{cfg, service}, nil
}

// Upgrade takes over the connection of r and gives it to h. The response has the fields that
// are set in w's header, such as cookies. Upgrade does not wait for HandleOpen, which runs
// before the client can see the response. If the connection ends first, h gets no callback.
//
// The request must be HTTP/1.1, on a listener of package net or acceptor.ListenNet, with or
// without crypto/tls. If Upgrade fails it has answered the client, and h gets no callback.
// The error is [ErrHandshake] if the request was at fault.
func (u *Upgrader) Upgrade(w http.ResponseWriter, r *http.Request, h Handler) error {
	if err := u.upgrade(w, r, h); err != nil {
		return fmt.Errorf("websocket: upgrade %s: %w", r.RemoteAddr, err)
	}
	return nil
}

func (u *Upgrader) upgrade(w http.ResponseWriter, r *http.Request, h Handler) error {
	if h == nil {
		http.Error(w, "no WebSocket handler", http.StatusInternalServerError)
		return errors.New("nil handler")
	}
	if status, why := u.judge(w.Header(), r); status != 0 {
		http.Error(w, why, status)
		return handshakeError("%s", why)
	}
	s := &serverSession{session: session{conn: Conn{cfg: &u.cfg, handler: h}}}
	response := u.agree(&s.conn, w.Header().Clone(), r.Header)
	s.response = &response

	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		http.Error(w, "the connection cannot be taken over", http.StatusInternalServerError)
		return err
	}
	unread, _ := buffered.Peek(buffered.Reader.Buffered())
	if err := u.service.AdoptConn(conn, s, unread); err != nil {
		status := "500 Internal Server Error"
		if errors.Is(err, svc.ErrClosed) {
			status = "503 Service Unavailable"
		}
		_ = conn.SetWriteDeadline(time.Now().Add(u.cfg.CloseTimeout))
		_, _ = io.WriteString(conn, "HTTP/1.1 "+status+"\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
		_ = conn.Close()
		return err
	}
	return nil
}

// judge returns the status with which r is refused and the reason, or zero. It adds to the
// response what the client needs to try again.
func (u *Upgrader) judge(response http.Header, r *http.Request) (status int, why string) {
	key, err := base64.StdEncoding.DecodeString(r.Header.Get(keyField))
	switch {
	case r.Method != http.MethodGet:
		response.Set("Allow", http.MethodGet)
		return http.StatusMethodNotAllowed, "the method must be GET"
	case r.ProtoMajor != 1 || r.ProtoMinor < 1:
		return http.StatusBadRequest, "the request must be HTTP/1.1"
	case !asksForUpgrade(r.Header):
		return http.StatusBadRequest, "the request does not ask for an upgrade to WebSocket"
	case !slices.Equal(r.Header.Values(versionField), []string{version}):
		response.Set("Connection", "Upgrade")
		response.Set("Upgrade", "websocket")
		response.Set(versionField, version)
		return http.StatusUpgradeRequired, "the WebSocket version must be " + version
	case err != nil || len(key) != keySize || len(r.Header.Values(keyField)) != 1:
		return http.StatusBadRequest, keyField + " must be 16 bytes in base64"
	case r.ContentLength != 0:
		return http.StatusBadRequest, "the request must have no body"
	case hasForeignOrigin(r) && (u.cfg.AllowOrigin == nil || !u.cfg.AllowOrigin(r)):
		return http.StatusForbidden, "the origin is not allowed"
	}
	return 0, ""
}

// hasForeignOrigin compares hosts and ports. The scheme may differ where a proxy has ended
// TLS, but a page without TLS is foreign to a request that came with it.
func hasForeignOrigin(r *http.Request) bool {
	return slices.ContainsFunc(r.Header.Values("Origin"), func(value string) bool {
		origin, err := url.Parse(value)
		if err != nil || origin.Host == "" || origin.User != nil || r.TLS != nil && origin.Scheme == "http" {
			return true
		}
		usual := map[string]string{"http": ":80", "https": ":443"}[origin.Scheme]
		return !strings.EqualFold(strings.TrimSuffix(origin.Host, usual), strings.TrimSuffix(r.Host, usual))
	})
}

// agree chooses c's subprotocol and compression, and returns the response that says so.
func (u *Upgrader) agree(c *Conn, extra, request http.Header) []byte {
	var b bytes.Buffer
	field := func(name, value string) { b.WriteString(name + ": " + value + "\r\n") }
	b.WriteString("HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n")
	field(acceptField, acceptValue(request.Get(keyField)))

	offered := list(request, protocolField)
	if i := slices.IndexFunc(u.cfg.Subprotocols, func(name string) bool { return slices.Contains(offered, name) }); i >= 0 {
		c.subprotocol = int32(i + 1)
		field(protocolField, u.cfg.Subprotocols[i])
	}
	for _, offer := range list(request, extensionsField) {
		if p, ok := parseDeflate(offer); ok && u.cfg.Compress {
			terms := deflateTerms
			if p.serverWindowBits != 0 {
				terms += fmt.Sprint("; server_max_window_bits=", p.serverWindowBits)
			}
			c.encoding.windowBits = cmp.Or(p.serverWindowBits, maxWindowBits)
			field(extensionsField, terms)
			break
		}
	}
	for _, own := range [...]string{"Upgrade", "Connection", "Content-Length", "Transfer-Encoding", acceptField, protocolField, extensionsField} {
		extra.Del(own)
	}
	_ = extra.Write(&b) // which never fails here, and takes line breaks out of values
	b.WriteString("\r\n")
	return b.Bytes()
}

// A serverSession is a session that begins by sending the server's response.
type serverSession struct {
	session
	response *[]byte
}

func (s *serverSession) HandleOpen(socket *svc.Conn) error {
	_, err := socket.Write(*s.response)
	s.response = nil
	s.start(socket)
	s.open()
	return err
}
