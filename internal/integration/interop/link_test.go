package interop

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	coder "github.com/coder/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/websocket"
)

// A recorder is the handler of goace's end.
type recorder struct {
	websocket.BaseHandler
	opened chan *websocket.Conn
	events events
}

func newRecorder() *recorder {
	return &recorder{opened: make(chan *websocket.Conn, 1), events: newEvents()}
}

func (r *recorder) HandleOpen(c *websocket.Conn) error {
	r.opened <- c
	return nil
}

func (r *recorder) HandleMessage(_ *websocket.Writer, t websocket.Type, msg []byte) error {
	r.events <- event{Kind: kindOf(t), Data: bytes.Clone(msg)}
	return nil
}

func (r *recorder) HandleClose(c *websocket.Conn, cause error) {
	code, reason := c.PeerClose()
	e := event{"close", int(code), []byte(reason)}
	if cause != nil {
		e.Kind = cause.Error()
	}
	r.events <- e
}

// A role is the part that goace plays.
type role string

const (
	server role = "server"
	client role = "client"
)

// A pairing is a role and a peer to play it against.
type pairing struct {
	role    role
	newPeer func(*testing.T) peer
	engine  *svc.Engine // nil means a new one
}

func eachRole(t *testing.T, name string, newPeer func(*testing.T) peer, test func(*testing.T, pairing)) {
	for _, r := range []role{server, client} {
		t.Run(string(r)+" with "+name, func(t *testing.T) { test(t, pairing{role: r, newPeer: newPeer}) })
	}
}

// eachPairing runs test in both roles against both libraries, without compression.
func eachPairing(t *testing.T, test func(*testing.T, pairing)) {
	eachRole(t, "ws", node("false"), test)
	eachRole(t, "coder", coderWith(coder.CompressionDisabled), test)
}

// A link is an open connection between goace and a peer.
type link struct {
	t               *testing.T
	conn            *websocket.Conn
	ours, theirs    events
	peer            peer
	peerSubprotocol string
}

func (p pairing) connect(t *testing.T, cfg websocket.Config, o options) *link {
	t.Helper()
	if p.engine == nil {
		p.engine = enginetest.Start(t, svc.Config{})
	}
	h, other := newRecorder(), p.newPeer(t)
	if p.role == server {
		other.dial(o.tls.url(serveHTTP(t, o.tls, upgradeTo(t, p.engine, cfg, h))), o)
	} else {
		cfg.Connector.TLS = o.tls.client()
		require.NoError(t, dial(t, p.engine, cfg, o.tls.url(other.listen(o)), h))
	}
	subprotocol := string(other.events().next(t, "open").Data)
	return &link{t, wait.For(t, h.opened), h.events, other.events(), other, subprotocol}
}

func upgradeTo(t *testing.T, engine *svc.Engine, cfg websocket.Config, h websocket.Handler) http.HandlerFunc {
	upgrader, err := websocket.NewUpgrader(engine, cfg)
	require.NoError(t, err)
	return func(w http.ResponseWriter, r *http.Request) { assert.NoError(t, upgrader.Upgrade(w, r, h)) }
}

func dial(t *testing.T, engine *svc.Engine, cfg websocket.Config, url string, h websocket.Handler) error {
	dialer, err := websocket.NewDialer(engine, cfg)
	require.NoError(t, err)
	_, err = dialer.Dial(wait.Context(t), url, h)
	return err
}

// serveHTTP serves on loopback until the test ends.
func serveHTTP(t *testing.T, c *credentials, h http.HandlerFunc) (port int) {
	s := httptest.NewUnstartedServer(h)
	if c == nil {
		s.Start()
	} else {
		s.TLS = &tls.Config{Certificates: []tls.Certificate{c.certificate}}
		s.StartTLS()
	}
	t.Cleanup(s.Close)
	return s.Listener.Addr().(*net.TCPAddr).Port
}

func (c *credentials) client() *tls.Config {
	if c == nil {
		return nil
	}
	return &tls.Config{RootCAs: c.roots}
}

func (c *credentials) url(port int) string {
	if c == nil {
		return fmt.Sprintf("ws://127.0.0.1:%d/", port)
	}
	return fmt.Sprintf("wss://127.0.0.1:%d/", port)
}

// exchange has each end send the message to the other.
func (l *link) exchange(t websocket.Type, msg string) {
	l.t.Helper()
	l.peer.send(t, msg)
	l.ours.expect(l.t, kindOf(t), msg)
	require.NoError(l.t, l.conn.Send(t, []byte(msg)))
	l.theirs.expect(l.t, kindOf(t), msg)
}

// close has goace close, and requires a complete closing handshake.
func (l *link) close(code websocket.Code, reason string) {
	l.t.Helper()
	require.NoError(l.t, l.conn.Close(code, reason))
	l.theirs.expectClose(l.t, code, reason)
	require.EqualValues(l.t, code, l.ours.next(l.t, "close").Code)
}
