package websocket

import (
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
)

func TestUpgradeKeepsBytesBehindTheRequest(t *testing.T) {
	eachSite(t, func(s site) {
		server, long := s.serve(Config{}, newEchoSpy), noise(10_000) // more than net/http buffers
		c := server.request(sampleRequest + "\r\n" + fromClient.frame(0x81, "early") + fromClient.frame(0x82, long))
		require.Equal(s, "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=", c.header.Get(acceptField))
		require.Equal(s, "seen=1", c.header.Get("Set-Cookie"))
		c.expect("text early", "binary "+long)
		c.Send(c.close(NormalClosure, ""))
		c.expect("close 1000")
		c.expectEOF()
		h := wait.For(s, server.spies)
		require.Equal(s, c.LocalAddr().String(), wait.For(s, h.opened).RemoteAddr().String())
		require.NoError(s, wait.For(s, h.closed))
	})
}

func TestIdleConnectionsHaveNoGoroutine(t *testing.T) {
	const connections = 12
	eachSite(t, func(s site) {
		server := s.serve(Config{}, newEchoSpy)
		server.connect() // which starts whatever is shared
		before := runtime.NumGoroutine()
		for range connections {
			c, _ := server.connect()
			c.Send(c.frame(0x81, "x"))
			c.expect("text x")
		}
		wait.Until(s, func() bool { return runtime.NumGoroutine() < before+connections/2 })
	})
}

func TestUpgradeRefusesBadRequests(t *testing.T) {
	server := plainSite(t).serve(Config{}, newEchoSpy)
	for _, c := range []struct {
		old, new string
		status   int
	}{
		{"GET", "POST", 405},
		{"HTTP/1.1", "HTTP/1.0", 400},
		{"WebSocket\r", "h2c\r", 400},
		{", Upgrade", "", 400},
		{": 13", ": 8", 426},
		{"Sec-WebSocket-Key", "Other", 400},
		{"ZQ==", "", 400},
		{"ZQ==", "ZQ==\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==", 400},
		{"13\r\n", "13\r\nContent-Length: 2\r\n\r\n", 400},
	} {
		client := server.request(strings.Replace(sampleRequest, c.old, c.new, 1) + "\r\n")
		require.Equal(t, c.status, client.status, "%q for %q", c.new, c.old)
		require.Equal(t, c.status == 426, client.header.Get(versionField) == "13")
	}
	require.Empty(t, server.spies)
}

func TestUpgradeChecksTheOrigin(t *testing.T) {
	s := plainSite(t)
	friend := func(r *http.Request) bool { return r.Header.Get("Origin") == "https://friend.test" }
	strict, friendly := s.serve(Config{}, newEchoSpy), s.serve(Config{AllowOrigin: friend}, newEchoSpy)
	secure := site{Rig: s.WithTLS()}.serve(Config{}, newEchoSpy)
	for origin, want := range map[string][3]int{
		"https://server.test":            {101, 101, 101},
		"https://SERVER.test:443":        {101, 101, 101},
		"http://server.test":             {101, 101, 403},
		"https://friend.test":            {403, 101, 403},
		"https://server.test:8443":       {403, 403, 403},
		"https://server.test.other.test": {403, 403, 403},
		"https://other.test@server.test": {403, 403, 403},
		"null":                           {403, 403, 403},
		"":                               {403, 403, 403},
	} {
		for i, server := range []spyServer{strict, friendly, secure} {
			require.Equal(t, want[i], server.request(sampleRequest+"Origin: "+origin+"\r\n\r\n").status, "%q on server %d", origin, i)
		}
	}
}

func TestUpgradePrefersItsOwnSubprotocol(t *testing.T) {
	server := plainSite(t).serve(Config{Subprotocols: []string{"v2", "v1"}}, newEchoSpy)
	for offer, want := range map[string]string{"v1, v2": "v2", "v0,v1": "v1", "v1\r\nSec-WebSocket-Protocol: v2": "v2", "V2": "", "": ""} {
		c := server.request(sampleRequest + "Sec-WebSocket-Protocol: " + offer + "\r\n\r\n")
		require.Equal(t, want, c.header.Get(protocolField))
		require.Equal(t, want, wait.For(t, wait.For(t, server.spies).opened).Subprotocol())
	}
}

func TestUpgradeAnswersWhenItCannotTakeOver(t *testing.T) {
	s := plainSite(t)
	upgrader, err := NewUpgrader(s.Engine, Config{})
	require.NoError(t, err)
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
	for line := range strings.Lines(sampleRequest) {
		if name, value, ok := strings.Cut(line, ":"); ok {
			r.Header.Set(name, strings.TrimSpace(value))
		}
	}
	require.ErrorIs(t, upgrader.Upgrade(w, r, BaseHandler{}), http.ErrNotSupported)
	require.Equal(t, http.StatusInternalServerError, w.Code)

	server := s.serve(Config{}, newEchoSpy)
	require.NoError(t, s.Engine.Shutdown(wait.Context(t)))
	require.Equal(t, http.StatusServiceUnavailable, server.request(sampleRequest+"\r\n").status)
}

func TestInvalidConfig(t *testing.T) {
	engine := simulate(t).Engine.Engine()
	for _, cfg := range []Config{{MaxMessage: -1}, {MaxMessage: 1<<30 + 1}, {CloseTimeout: -1}, {Subprotocols: []string{"a b"}}} {
		_, err := NewUpgrader(engine, cfg)
		require.Error(t, err)
		_, err = NewDialer(engine, cfg)
		require.Error(t, err)
	}
}
