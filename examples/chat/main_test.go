//go:build linux || windows

package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/websocket"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

// eachServer runs test on every engine, with and without TLS.
func eachServer(t *testing.T, test func(*testing.T, *exampletest.Server, site)) {
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		t.Run("plain", func(t *testing.T) {
			server := exampletest.Self(t).Serve(t, "-engine", engine)
			test(t, server, newSite(t, server.Addr))
		})
		t.Run("tls", func(t *testing.T) {
			flags, trust := tlsFlags(t)
			server := exampletest.Self(t).Serve(t, append(flags, "-engine", engine)...)
			s := newSite(t, server.Addr)
			s.tls = trust
			test(t, server, s)
		})
	})
}

func TestRoomGetsItsOwnMessagesAsTheyCame(t *testing.T) {
	eachServer(t, func(_ *testing.T, _ *exampletest.Server, s site) {
		a, elsewhere := s.join("one"), s.join("two")
		s.compress = true
		b := s.join("one")
		for _, m := range []message{text("héllo"), text(""), {websocket.Binary, "\xff\x00"}, numbered(1, maxMessage)} {
			a.send(m)
			expect(m, a, b)
			b.send(m)
			expect(m, a, b)
		}
		burst(testenv.Size(5000), 64, a, b)
		burst(1, 8, elsewhere)
	})
}

func TestClientMaySendABurstBeforeItReads(t *testing.T) {
	s := newSite(t, exampletest.Self(t).Serve(t).Addr)
	c, other := s.join("room"), s.join("room")
	c.conn.Socket().Pause()
	for i := range 8 {
		c.send(numbered(i, maxMessage))
	}
	wait.Until(t, func() bool { return c.conn.Socket().Queued() == 0 })
	c.conn.Socket().Resume()
	for i := range 8 {
		expect(numbered(i, maxMessage), c, other)
	}
}

func TestTooLongMessageClosesOnlyItsSender(t *testing.T) {
	s := newSite(t, exampletest.Self(t).Serve(t).Addr)
	other := s.join("room")
	for _, s.compress = range []bool{false, true} {
		c := s.join("room")
		c.send(numbered(0, maxMessage+1))
		assert.Equal(t, websocket.MessageTooBig, wait.For(t, c.closed))
		burst(1, 8, other)
	}
}

func TestHandshake(t *testing.T) {
	eachServer(t, func(t *testing.T, _ *exampletest.Server, s site) {
		secure := s.tls != nil
		for origin, allowed := range map[string]bool{"https://chat.test": true, "http://chat.test": !secure, "https://other.test": false} {
			_, status, _ := s.upgrade("/ws/room", "Origin: "+origin)
			assert.Equal(t, map[bool]int{true: http.StatusSwitchingProtocols, false: http.StatusForbidden}[allowed], status, origin)
		}
		_, _, header := s.upgrade("/ws/room", "Sec-WebSocket-Extensions: permessage-deflate")
		assert.Contains(t, header.Get("Sec-WebSocket-Extensions"), "permessage-deflate")
		_, status, _ := s.upgrade("/ws/" + strings.Repeat("x", maxRoomName+1))
		assert.Equal(t, http.StatusBadRequest, status)
		_, status, _ = s.upgrade("/ws/")
		assert.Equal(t, http.StatusNotFound, status)
	})
}

func TestMemberThatDoesNotReadIsReset(t *testing.T) {
	server := exampletest.Uninstrumented(t).Serve(t)
	s := newSite(t, server.Addr)
	stalled, status, _ := s.upgrade("/ws/room")
	require.Equal(t, http.StatusSwitchingProtocols, status)
	a, b := s.join("room"), s.join("room")
	for range max(testenv.Size(50), 12) {
		burst(4, maxMessage, a, b)
	}
	_, err := io.Copy(io.Discard, stalled)
	exampletest.AssertReset(t, stalled, err)
	assert.Less(t, server.PeakMemory(), int64(128<<20))
}

func TestSignalClosesMembersAndIdleConnections(t *testing.T) {
	eachServer(t, func(t *testing.T, server *exampletest.Server, s site) {
		c, idle := s.join("room"), s.dial()
		_, _, who := get(t, idle, "/whoami")
		assert.Equal(t, idle.LocalAddr().String(), who)
		assert.Empty(t, server.Stop().Stderr)
		assert.Equal(t, websocket.GoingAway, wait.For(t, c.closed))
	})
}

func TestSilentClientDoesNotHoldUpAShutdown(t *testing.T) {
	server := exampletest.Self(t).Serve(t)
	s := newSite(t, server.Addr)
	s.dial()
	s.join("room") // which is accepted later
	assert.Empty(t, server.Stop().Stderr)
}

func TestBadFlagsAreRefused(t *testing.T) {
	program := exampletest.Self(t)
	program.Refuses(t, "go together", "-cert", "cert.pem")
	program.Refuses(t, "missing.pem", "-cert", "missing.pem", "-key", "missing.pem")
	program.Refuses(t, "-redis", "-addr", "127.0.0.1:0", "-redis", "127.0.0.1:99999")
}

func TestLastMemberFreesTheRoom(t *testing.T) {
	all := &rooms{byName: map[string]*room{}}
	count := func() int {
		all.mu.Lock()
		defer all.mu.Unlock()
		return len(all.byName)
	}
	upgrader, err := websocket.NewUpgrader(enginetest.Start(t, svc.Config{}), websocket.Config{})
	require.NoError(t, err)
	server := httptest.NewServer(routes(upgrader, all))
	defer server.Close()
	s := newSite(t, inetaddr.MustParse(server.Listener.Addr().String()))

	_, status, _ := s.upgrade("/ws/refused", "Origin: https://other.test")
	require.Equal(t, http.StatusForbidden, status)
	a, b, alone := s.join("one"), s.join("one"), s.join("two")
	assert.Equal(t, 2, count())
	require.NoError(t, a.conn.Close(websocket.NormalClosure, ""))
	wait.For(t, a.closed)
	alone.conn.Socket().Abort()
	wait.Until(t, func() bool { return count() == 1 })
	a = s.join("one")
	burst(1, 8, a, b)
	a.conn.Socket().Abort()
	b.conn.Socket().Abort()
	wait.Until(t, func() bool { return count() == 0 })
}
