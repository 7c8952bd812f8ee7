//go:build linux || windows

package main

import (
	"bufio"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/websocket"
)

type message struct {
	kind websocket.Type
	data string
}

func text(s string) message { return message{websocket.Text, s} }

// numbered returns a binary message of size bytes that starts with i.
func numbered(i, size int) message {
	s := strconv.Itoa(i)
	return message{websocket.Binary, s + strings.Repeat(" ", size-len(s))}
}

// A site is a server as its clients see it.
type site struct {
	t        *testing.T
	engine   *svc.Engine
	addr     inetaddr.Addr
	tls      *tls.Config
	compress bool
}

func newSite(t *testing.T, addr inetaddr.Addr) site {
	return site{t: t, engine: enginetest.Start(t, svc.Config{Loops: 1}), addr: addr}
}

// tlsFlags returns the flags for a server with TLS, and what its clients need.
func tlsFlags(t *testing.T) ([]string, *tls.Config) {
	server, client := enginetest.TLS(t)
	cert, key := exampletest.WritePEM(t, server.Certificates[0])
	return []string{"-cert", cert, "-key", key}, client
}

func (s site) dial() net.Conn {
	conn := enginetest.Dial(s.t, s.addr)
	if s.tls != nil {
		return tls.Client(conn, s.tls)
	}
	return conn
}

// get makes a request on conn, with fields such as "Origin: x".
func get(t *testing.T, conn net.Conn, path string, fields ...string) (status int, header http.Header, body string) {
	t.Helper()
	lines := append([]string{"GET " + path + " HTTP/1.1", "Host: chat.test"}, fields...)
	exampletest.Send(t, conn, []byte(strings.Join(lines, "\r\n")+"\r\n\r\n"))
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	content, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, response.Header, string(content)
}

func (s site) upgrade(path string, fields ...string) (net.Conn, int, http.Header) {
	s.t.Helper()
	conn := s.dial()
	status, header, _ := get(s.t, conn, path, append(fields, "Connection: Upgrade", "Upgrade: websocket",
		"Sec-WebSocket-Version: 13", "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==")...)
	return conn, status, header
}

type client struct {
	websocket.BaseHandler
	t        *testing.T
	conn     *websocket.Conn
	messages chan message // has room for all that a test sends
	closed   chan websocket.Code
}

func (s site) join(room string) *client {
	s.t.Helper()
	dialer, err := websocket.NewDialer(s.engine, websocket.Config{Compress: s.compress, Connector: connector.Config{TLS: s.tls}})
	require.NoError(s.t, err)
	scheme := "ws://"
	if s.tls != nil {
		scheme = "wss://"
	}
	c := &client{t: s.t, messages: make(chan message, 1<<14), closed: make(chan websocket.Code, 1)}
	c.conn, err = dialer.Dial(wait.Context(s.t), scheme+s.addr.String()+"/ws/"+room, c)
	require.NoError(s.t, err)
	return c
}

func (c *client) HandleMessage(_ *websocket.Writer, t websocket.Type, msg []byte) error {
	c.messages <- message{t, string(msg)}
	return nil
}

func (c *client) HandleClose(conn *websocket.Conn, _ error) {
	code, _ := conn.PeerClose()
	c.closed <- code
}

func (c *client) send(m message) {
	c.t.Helper()
	require.NoError(c.t, c.conn.SendWait(wait.Context(c.t), m.kind, []byte(m.data)))
}

// expect requires m to be the next message of each client.
func expect(m message, clients ...*client) {
	for _, c := range clients {
		c.t.Helper()
		got := wait.For(c.t, c.messages)
		require.True(c.t, got == m, "want %v %.20q, got %v %.20q", m.kind, m.data, got.kind, got.data)
	}
}

// burst has from send n messages without waiting for them, and requires from and the others
// to get them all.
func burst(n, size int, from *client, others ...*client) {
	from.t.Helper()
	for i := range n {
		from.send(numbered(i, size))
	}
	for i := range n {
		expect(numbered(i, size), append(others, from)...)
	}
}
