package interop

import (
	"crypto/tls"
	"crypto/x509"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc/websocket"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

// A peer is another implementation's end of one connection. Its methods fail the test.
type peer interface {
	// dial and listen begin the connection, which is reported as the event "open".
	dial(url string, o options)
	listen(o options) (port int)
	// send sends one message.
	send(t websocket.Type, fragments ...string)
	// ping requires a pong with the same payload.
	ping()
	// close requires the other end to answer with the same code.
	close(code websocket.Code, reason string)
	events() events
}

// options are a peer's.
type options struct {
	subprotocols []string
	tls          *credentials // nil means no TLS
}

type credentials struct {
	certificate tls.Certificate
	roots       *x509.CertPool
}

// An event is something that happened at one end.
type event struct {
	Kind string // "open", "text", "binary", "ping", "pong", "close", or an error's text
	Code int    // of "close"
	Data []byte // the subprotocol, the payload or the reason
}

type events chan event

// newEvents has room for all the events of a test, so that no sender blocks.
func newEvents() events { return make(events, 1024) }

func (e events) next(t *testing.T, kind string) event {
	t.Helper()
	got := wait.For(t, e)
	require.Equal(t, kind, got.Kind, "code %d, data %.100q", got.Code, got.Data)
	return got
}

func (e events) expect(t *testing.T, kind, data string) {
	t.Helper()
	enginetest.RequireSame(t, data, string(e.next(t, kind).Data))
}

func (e events) expectClose(t *testing.T, code websocket.Code, reason string) {
	t.Helper()
	got := e.next(t, "close")
	require.EqualValues(t, code, got.Code)
	require.Equal(t, reason, string(got.Data))
}

func kindOf(t websocket.Type) string {
	if t == websocket.Text {
		return "text"
	}
	return "binary"
}
