package websocket

import (
	"bufio"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

// sampleRequest has the key of RFC 6455, section 1.3.
const sampleRequest = "GET /chat HTTP/1.1\r\nHost: server.test\r\nUpgrade: WebSocket\r\nConnection: keep-alive, Upgrade\r\n" +
	"Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Version: 13\r\n"

// A site is a rig whose HTTP servers listen with package net, or with package acceptor.
type site struct {
	enginetest.Rig
	ownListener bool
}

// eachSite runs test on every back end and both listeners, with and without TLS.
func eachSite(t *testing.T, test func(s site)) {
	for name, own := range map[string]bool{"acceptor": true, "net": false} {
		t.Run(name, func(t *testing.T) {
			enginetest.EachTransport(t, svc.Config{}, func(r enginetest.Rig) { test(site{r, own}) })
		})
	}
}

func plainSite(t *testing.T) site {
	return site{Rig: enginetest.Rig{T: t, Engine: enginetest.Start(t, svc.Config{})}}
}

// A spyServer upgrades every request, and gives each connection a new spy.
type spyServer struct {
	site
	addr  inetaddr.Addr
	spies chan *spy
}

func (s site) serve(cfg Config, newSpy func() *spy) spyServer {
	upgrader, err := NewUpgrader(s.Engine, cfg)
	require.NoError(s, err)
	var l net.Listener
	if s.ownListener {
		l, err = acceptor.ListenNet(s.Engine, enginetest.Loopback, acceptor.Config{TLS: s.ServerTLS, TLSConn: s.ServerTLS != nil})
	} else if l, err = net.Listen("tcp", "127.0.0.1:0"); s.ServerTLS != nil {
		l = tls.NewListener(l, s.ServerTLS)
	}
	require.NoError(s, err)
	spies := make(chan *spy, 100)
	server := &http.Server{ReadHeaderTimeout: wait.Limit, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Set-Cookie", "seen=1")
		if h := newSpy(); upgrader.Upgrade(w, r, h) == nil {
			spies <- h
		}
	})}
	go func() { _ = server.Serve(l) }()
	s.Cleanup(func() { _ = server.Close() })
	return spyServer{s, inetaddr.MustParse(l.Addr().String()), spies}
}

func (s spyServer) url() string {
	if s.ServerTLS != nil {
		return "wss://" + s.addr.String()
	}
	return "ws://" + s.addr.String()
}

// A rawClient writes and reads frames on a socket.
type rawClient struct {
	*enginetest.Peer
	wire
	t      testing.TB
	input  *bufio.Reader
	status int
	header http.Header
}

// request sends data in one write, and reads the header of the response.
func (s spyServer) request(data string) rawClient {
	p := s.Dial(s.addr)
	p.Send(data)
	input := bufio.NewReader(p)
	response, err := http.ReadResponse(input, nil)
	require.NoError(s, err)
	require.NoError(s, response.Body.Close())
	return rawClient{p, fromClient, s.T, input, response.StatusCode, response.Header}
}

func (s spyServer) connect() (rawClient, *spy) {
	c := s.request(sampleRequest + "\r\n")
	require.Equal(s, http.StatusSwitchingProtocols, c.status)
	return c, wait.For(s, s.spies)
}

func (c rawClient) next() string { return fromServer.read(c.t, c.input) }

func (c rawClient) expect(want ...string) {
	c.t.Helper()
	for _, frame := range want {
		enginetest.RequireSame(c.t, frame, c.next())
	}
}

func (c rawClient) expectEOF() {
	c.t.Helper()
	_, err := c.input.ReadByte()
	require.Equal(c.t, io.EOF, err)
}
