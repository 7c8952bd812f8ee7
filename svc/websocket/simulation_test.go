package websocket

import (
	"bufio"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/svctest"
)

// A spy is the handler of one connection, which reports its opening and its end.
type spy struct {
	BaseHandler
	onOpen    func(c *Conn) error
	onMessage func(w *Writer, t Type, msg []byte) error
	opened    chan *Conn
	closed    chan error
}

func newSpy(onMessage func(*Writer, Type, []byte) error) *spy {
	return &spy{onMessage: onMessage, opened: make(chan *Conn, 1), closed: make(chan error, 1)}
}

func newEchoSpy() *spy { return newSpy((*Writer).Send) }

// newMemberSpy joins g, and publishes what it receives.
func newMemberSpy(g *Group) *spy {
	s := newSpy(func(w *Writer, t Type, msg []byte) error { return g.Publish(w.Conn(), t, msg) })
	s.onOpen = g.Join
	return s
}

func (s *spy) HandleOpen(c *Conn) (err error) {
	if s.onOpen != nil {
		err = s.onOpen(c)
	}
	s.opened <- c
	return err
}

func (s *spy) HandleMessage(w *Writer, t Type, msg []byte) error { return s.onMessage(w, t, msg) }
func (s *spy) HandleClose(_ *Conn, cause error)                  { s.closed <- cause }

// A simulation opens connections with no socket, in virtual time.
type simulation struct {
	*svctest.Engine
	t testing.TB
}

func simulate(t testing.TB) simulation {
	e := svctest.NewEngine(svc.Config{Logger: slog.New(slog.DiscardHandler)})
	t.Cleanup(e.Close)
	return simulation{e, t}
}

// A simulatedPeer is the other end of conn, after the opening handshake.
type simulatedPeer struct {
	*svctest.Peer
	wire // that it writes
	t    testing.TB
	spy  *spy
	conn *Conn
}

// serve gives h the server's end. The client offers extensions.
func (s simulation) serve(cfg Config, extensions string, h *spy) simulatedPeer {
	cfg, err := cfg.withDefaults()
	require.NoError(s.t, err)
	u, request := &Upgrader{cfg: cfg}, http.Header{}
	request.Set(extensionsField, extensions)
	server := &serverSession{session: session{conn: Conn{cfg: &u.cfg, handler: h}}}
	server.response = new(u.agree(&server.conn, http.Header{}, request))
	p := s.Connect(server, cfg.Conn)
	_, err = p.Receive(s.t.Context(), len(u.agree(new(Conn), http.Header{}, request)))
	require.NoError(s.t, err)
	return simulatedPeer{p, fromClient, s.t, h, <-h.opened}
}

// beginDial gives h a client's end that has sent its request. The response would accept that,
// and lacks the empty line.
func (s simulation) beginDial(cfg Config, h *spy, done func(*Conn, error)) (p *svctest.Peer, response string) {
	cfg, err := cfg.withDefaults()
	require.NoError(s.t, err)
	cfg.Connector.Timeout = time.Hour
	client := newClientSession(s.t.Context(), &cfg, target{url: &url.URL{Scheme: "ws", Host: "server.test"}}, h)
	client.done = done
	p = s.Connect(client, svc.ConnConfig{KeepReading: true})
	request, err := http.ReadRequest(bufio.NewReader(strings.NewReader(p.Output())))
	require.NoError(s.t, err)
	return p, "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
		"Sec-WebSocket-Accept: " + acceptValue(request.Header.Get(keyField)) + "\r\n"
}

// dial gives h the client's end. The server accepts compression if that is offered.
func (s simulation) dial(cfg Config, h *spy) simulatedPeer {
	p, response := s.beginDial(cfg, h, nil)
	if cfg.Compress {
		response += "Sec-WebSocket-Extensions: permessage-deflate; server_no_context_takeover\r\n"
	}
	p.Send(response + "\r\n")
	require.Len(s.t, h.opened, 1)
	return simulatedPeer{p, fromServer, s.t, h, <-h.opened}
}

func (p simulatedPeer) frames() []string { return (!p.wire).readAll(p.t, p.Output()) }

// expect requires the frames that have come since the last call.
func (p simulatedPeer) expect(want ...string) {
	p.t.Helper()
	if got := p.frames(); !slices.Equal(got, want) {
		p.t.Fatalf("got %.60q, want %.60q", got, want)
	}
}

// cause requires that the handler has had HandleClose, and returns what it was given.
func (p simulatedPeer) cause() error {
	p.t.Helper()
	require.True(p.t, p.Closed(), "the connection is still open")
	require.Len(p.t, p.spy.closed, 1)
	return <-p.spy.closed
}
