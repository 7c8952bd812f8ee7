package interop

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"testing"

	coder "github.com/coder/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc/websocket"
)

// A coderPeer is an end on coder/websocket.
type coderPeer struct {
	t        *testing.T
	ctx      context.Context
	mode     coder.CompressionMode
	conn     *coder.Conn // set before the event "open"
	reading  sync.WaitGroup
	reported events
}

func coderWith(mode coder.CompressionMode) func(*testing.T) peer {
	return func(t *testing.T) peer {
		p := &coderPeer{t: t, ctx: wait.Context(t), mode: mode, reported: newEvents()}
		t.Cleanup(p.reading.Wait) // the end of ctx closes the connection
		return p
	}
}

func (p *coderPeer) dial(url string, o options) {
	transport := &http.Transport{TLSClientConfig: o.tls.client()}
	conn, _, err := coder.Dial(p.ctx, url, &coder.DialOptions{ //nolint:bodyclose // Dial owns the body
		HTTPClient:   &http.Client{Transport: transport},
		Subprotocols: o.subprotocols, CompressionMode: p.mode, CompressionThreshold: 1, OnPingReceived: p.reportPing,
	})
	require.NoError(p.t, err)
	p.open(conn)
}

func (p *coderPeer) listen(o options) int {
	return serveHTTP(p.t, o.tls, func(w http.ResponseWriter, r *http.Request) {
		conn, err := coder.Accept(w, r, &coder.AcceptOptions{
			Subprotocols: o.subprotocols, CompressionMode: p.mode, CompressionThreshold: 1, OnPingReceived: p.reportPing,
		})
		if assert.NoError(p.t, err) {
			p.open(conn)
		}
	})
}

func (p *coderPeer) reportPing(_ context.Context, payload []byte) (answer bool) {
	p.reported <- event{Kind: "ping", Data: append([]byte(nil), payload...)}
	return true
}

func (p *coderPeer) open(conn *coder.Conn) {
	p.conn = conn
	conn.SetReadLimit(-1)
	p.reading.Go(func() {
		p.reported <- event{Kind: "open", Data: []byte(conn.Subprotocol())}
		err := p.read()
		if frame, ok := errors.AsType[coder.CloseError](err); ok {
			p.reported <- event{"close", int(frame.Code), []byte(frame.Reason)}
		} else {
			p.reported <- event{Kind: err.Error()}
		}
		_ = conn.CloseNow() // it may be closed already
	})
}

func (p *coderPeer) read() error {
	for {
		t, data, err := p.conn.Read(p.ctx)
		if err != nil {
			return err
		}
		p.reported <- event{Kind: kindOf(websocket.Type(t)), Data: data} // both packages use the opcodes
	}
}

func (p *coderPeer) send(t websocket.Type, fragments ...string) {
	if len(fragments) == 1 {
		require.NoError(p.t, p.conn.Write(p.ctx, coder.MessageType(t), []byte(fragments[0])))
		return
	}
	w, err := p.conn.Writer(p.ctx, coder.MessageType(t))
	require.NoError(p.t, err)
	for _, f := range fragments {
		_, err := io.WriteString(w, f)
		require.NoError(p.t, err)
	}
	require.NoError(p.t, w.Close())
}

func (p *coderPeer) ping() { require.NoError(p.t, p.conn.Ping(p.ctx)) }

func (p *coderPeer) close(code websocket.Code, reason string) {
	require.NoError(p.t, p.conn.Close(coder.StatusCode(code), reason))
}

func (p *coderPeer) events() events { return p.reported }
