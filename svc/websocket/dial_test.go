package websocket

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func (s site) dialer(cfg Config) *Dialer {
	cfg.Connector.TLS = s.ClientTLS
	d, err := NewDialer(s.Engine, cfg)
	require.NoError(s, err)
	return d
}

func TestDial(t *testing.T) {
	eachSite(t, func(s site) {
		server := s.serve(Config{Compress: true, Subprotocols: []string{"v1"}}, newEchoSpy)
		replies := make(chan string, 1)
		h := newSpy(func(_ *Writer, _ Type, msg []byte) error { replies <- string(msg); return nil })
		c, err := s.dialer(Config{Compress: true, Subprotocols: []string{"v2", "v1"}}).Dial(wait.Context(s), server.url(), h)
		require.NoError(s, err)
		require.Len(s, h.opened, 1)
		require.Equal(s, "v1", c.Subprotocol())
		for _, msg := range []string{"", strings.Repeat("x", 1<<20), noise(70_000)} {
			require.NoError(s, c.Send(Binary, []byte(msg)))
			enginetest.RequireSame(s, msg, wait.For(s, replies))
		}
		require.Less(s, c.Socket().Stats().BytesOut, int64(100_000), "the long message was not compressed")
		require.NoError(s, c.Close(NormalClosure, ""))
		require.NoError(s, wait.For(s, h.closed))
		require.NoError(s, wait.For(s, wait.For(s, server.spies).closed))
	})
}

func TestDialFailures(t *testing.T) {
	s, h, ctx := plainSite(t), newEchoSpy(), wait.Context(t)
	foreign := s.dialer(Config{Header: http.Header{"Origin": {"https://other.test"}}})
	_, err := foreign.Dial(ctx, s.serve(Config{}, newEchoSpy).url()+"/?token=secret", h)
	var refused *RefusedError
	require.ErrorAs(t, err, &refused)
	require.Equal(t, http.StatusForbidden, refused.StatusCode)
	require.NotContains(t, err.Error(), "secret")

	_, err = s.dialer(Config{}).Dial(ctx, site{Rig: s.WithTLS()}.serve(Config{}, newEchoSpy).url(), h)
	require.ErrorAs(t, err, new(*tls.CertificateVerificationError))
	require.NotErrorIs(t, err, svc.ErrUnconfirmed)

	silent, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { _ = silent.Close() }()
	host := silent.Addr().String()
	for _, address := range []string{"http://" + host, "ws:///", "ws://a:secret@" + host, "ws://" + host + "/#a", "ws://" + host + "/%?secret"} {
		err = foreign.Begin(ctx, address, h, nil)
		require.Error(t, err)
		require.NotContains(t, err.Error(), "secret")
	}

	cancelled, cancel := context.WithCancel(ctx)
	defer cancel()
	outcome := make(chan error, 1)
	require.NoError(t, foreign.Begin(cancelled, "ws://"+host, h, func(_ *Conn, err error) { outcome <- err }))
	accepted, err := silent.Accept()
	require.NoError(t, err)
	defer func() { _ = accepted.Close() }()
	s.Peer(accepted).Expect("GET / HTTP/1.1\r\n")
	cancel()
	require.ErrorIs(t, wait.For(t, outcome), context.Canceled)

	_, err = s.dialer(Config{Connector: connector.Config{Timeout: 20 * time.Millisecond}}).Dial(ctx, "ws://"+host, h)
	require.ErrorIs(t, err, context.DeadlineExceeded)
	require.Zero(t, len(h.opened)+len(h.closed))
}

func TestClientRefusesBadResponses(t *testing.T) {
	const end, extension = "\r\n\r\n", "\r\nSec-WebSocket-Extensions: permessage-deflate; server_no_context_takeover"
	s := simulate(t)
	for _, c := range []struct {
		old, new string
		compress bool
		want     string
	}{
		{"HTTP/1.1", "SSH-2.0", true, "malformed"},
		{"101", "302", true, "status 302"},
		{"websocket", "h2c", true, "another protocol"},
		{"Connection: Upgrade", "Connection: close", true, "another protocol"},
		{"Accept: ", "Accept: x", true, "does not answer"},
		{end, "\r\nSec-WebSocket-Protocol: v3" + end, true, "subprotocol"},
		{end, "\r\nSec-WebSocket-Protocol: v1, v2" + end, true, "subprotocol"},
		{end, extension + end, false, "extension"},
		{end, extension + extension + end, true, "extension"},
		{end, extension + "; client_max_window_bits" + end, true, "extension"},
		{end, extension + "; unknown" + end, true, "extension"},
		{end, "\r\nSec-WebSocket-Extensions: permessage-deflate" + end, true, "extension"},
		{end, "\r\nLong: " + strings.Repeat("x", maxResponse), true, "longer than"},
		{end, "\r\n", true, io.ErrUnexpectedEOF.Error()},
	} {
		var outcomes []error
		h, cfg := newEchoSpy(), Config{Compress: c.compress, Subprotocols: []string{"v1", "v2"}}
		p, response := s.beginDial(cfg, h, func(_ *Conn, err error) { outcomes = append(outcomes, err) })
		p.Send(strings.Replace(response+"\r\n", c.old, c.new, 1))
		p.CloseWrite()
		require.Len(t, outcomes, 1)
		require.ErrorIs(t, outcomes[0], ErrHandshake)
		require.ErrorContains(t, outcomes[0], c.want)
		require.Zero(t, len(h.opened)+len(h.closed))
	}
}

func TestClientKeepsFramesBehindTheResponse(t *testing.T) {
	s := simulate(t)
	for cut := 1; ; cut++ {
		p, response := s.beginDial(Config{}, newEchoSpy(), nil)
		if response += "\r\n" + fromServer.frame(0x81, "a\n\r\nb"); cut == len(response) {
			return
		}
		p.Send(response[:cut])
		p.Send(response[cut:])
		require.Equal(t, []string{"text a\n\r\nb"}, fromClient.readAll(t, p.Output()), "cut at %d", cut)
	}
}

func TestMaintainReconnectsAndSaysGoingAway(t *testing.T) {
	enginetest.EachTransport(t, svc.Config{}, func(r enginetest.Rig) {
		s := site{Rig: r}
		server, d := s.serve(Config{}, newEchoSpy), s.dialer(Config{})
		ctx, cancel := context.WithCancel(wait.Context(s))
		defer cancel()
		opened, result := make(chan *Conn, 1), make(chan error, 1)
		newHandler := func() Handler {
			h := newEchoSpy()
			h.opened = opened
			return h
		}
		go func() { result <- d.Maintain(ctx, server.url(), newHandler, connector.Backoff{Min: time.Millisecond}) }()
		accept := func() *Conn {
			wait.For(s, opened)
			return wait.For(s, wait.For(s, server.spies).opened)
		}
		require.NoError(s, accept().Close(ServiceRestart, ""))
		accept().Socket().Abort()
		last := accept()
		cancel()
		require.ErrorIs(s, wait.For(s, result), context.Canceled)
		code, _ := last.PeerClose()
		require.Equal(s, GoingAway, code)
	})
}

func TestMaintainStoppedDuringHandleOpen(t *testing.T) {
	s := plainSite(t)
	server := s.serve(Config{}, newEchoSpy)
	ctx, cancel := context.WithCancel(wait.Context(t))
	defer cancel()
	h, result := newEchoSpy(), make(chan error, 1)
	h.onOpen = func(c *Conn) error {
		cancel()
		wait.Until(t, c.closing)
		return nil
	}
	require.NoError(t, s.dialer(Config{}).BeginMaintain(ctx, server.url(), func() Handler { return h }, connector.Backoff{}, func(err error) { result <- err }))
	require.ErrorIs(t, wait.For(t, result), context.Canceled)
	require.NoError(t, wait.For(t, h.closed))
	code, _ := wait.For(t, wait.For(t, server.spies).opened).PeerClose()
	require.Equal(t, GoingAway, code)
}
