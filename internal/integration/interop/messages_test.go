package interop

import (
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"

	coder "github.com/coder/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/websocket"
)

// multibyte has characters of every length in UTF-8.
const multibyte = "aé€😀"

// defaultMaxMessage is what a zero Config.MaxMessage means.
const defaultMaxMessage = 1 << 20

// noise returns bytes that do not compress.
func noise(n int) string {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it cannot fail
	return string(data)
}

func (l *link) exchangeEveryKind() {
	// The sizes lie on both sides of each change in the encoding of a length.
	for _, size := range []int{0, 1, 125, 126, 1<<16 - 1, 1 << 16, defaultMaxMessage} {
		l.exchange(websocket.Binary, noise(size))
		l.exchange(websocket.Text, strings.Repeat(multibyte, size/len(multibyte))+strings.Repeat(".", size%len(multibyte)))
	}
	// An end that wrongly keeps its context refers to the first of these in the second.
	l.exchange(websocket.Binary, strings.Repeat(noise(300), 2))
	l.exchange(websocket.Binary, strings.Repeat(noise(300), 2))
	// An end that ignores a small window refers further back than its peer remembers.
	l.exchange(websocket.Binary, strings.Repeat(noise(20_000), 4))

	for kind, messages := range map[websocket.Type][][]string{
		websocket.Text:   {strings.Split("one by one", ""), {multibyte[:2], multibyte[2:7], multibyte[7:]}, {"", "a", "", ""}, {"", ""}},
		websocket.Binary: {{noise(70_000), noise(1), noise(200_000)}},
	} {
		for _, fragments := range messages {
			l.peer.send(kind, fragments...)
			l.ours.expect(l.t, kindOf(kind), strings.Join(fragments, ""))
		}
	}
}

func TestMessagesArriveWhole(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		eachPairing(t, func(t *testing.T, p pairing) {
			p.engine = engine
			l := p.connect(t, websocket.Config{}, options{})
			l.exchangeEveryKind()
			l.close(websocket.NormalClosure, "")
		})
	})
}

func TestMessagesArriveWholeOverTLS(t *testing.T) {
	certificate, roots := enginetest.Certificate(t, "server.test")
	eachPairing(t, func(t *testing.T, p pairing) {
		l := p.connect(t, websocket.Config{}, options{tls: &credentials{certificate, roots}})
		l.exchangeEveryKind()
		l.close(websocket.NormalClosure, "")
	})
}

// requireDeflate tells from the socket's counts whether exchange, which must send the
// text each way, was compressed.
func requireDeflate(t *testing.T, c *websocket.Conn, want bool, exchange func(text string)) {
	t.Helper()
	text := strings.Repeat("again and ", 400) // goace compresses only what fits the peer's window
	before := settledStats(t, c)
	exchange(text)
	after := settledStats(t, c)
	in, out := int(after.BytesIn-before.BytesIn), int(after.BytesOut-before.BytesOut)
	require.Equal(t, want, in < len(text)/2, "%d bytes came in as %d", len(text), in)
	require.Equal(t, want, out < len(text)/2, "%d bytes went out as %d", len(text), out)
}

// settledStats waits until all output has been counted, which the peer may see sooner.
func settledStats(t *testing.T, c *websocket.Conn) svc.ConnStats {
	wait.Until(t, func() bool { return c.Socket().Stats().Queued == 0 })
	return c.Socket().Stats()
}

func TestDeflateInEveryModeOfThePeers(t *testing.T) {
	for _, mode := range []struct {
		name    string
		newPeer func(*testing.T) peer
		only    role // empty means both
		agreed  bool
	}{
		{"coder, disabled", coderWith(coder.CompressionDisabled), "", false},
		{"coder, context takeover", coderWith(coder.CompressionContextTakeover), "", true},
		{"coder, no context takeover", coderWith(coder.CompressionNoContextTakeover), "", true},
		{"ws, disabled", node(`false`), "", false},
		{"ws, defaults", node(`true`), "", true},
		{"ws, no threshold", node(`{"threshold": 0}`), "", true},
		{"ws, no server context", node(`{"threshold": 0, "serverNoContextTakeover": true}`), "", true},
		{"ws, no client context", node(`{"threshold": 0, "clientNoContextTakeover": true}`), "", true},
		{"ws, small server window", node(`{"threshold": 0, "serverMaxWindowBits": 12}`), "", true},
		{"ws, full server window", node(`{"threshold": 0, "serverMaxWindowBits": 15}`), "", true},
		{"ws, small client window", node(`{"threshold": 0, "clientMaxWindowBits": 12}`), "", true},
		{"ws, server context wanted", node(`{"threshold": 0, "serverNoContextTakeover": false}`), server, true},
		{"ws, client context wanted", node(`{"threshold": 0, "clientNoContextTakeover": false}`), client, true},
		{"ws, fixed client window", node(`{"threshold": 0, "clientMaxWindowBits": false}`), "", true},
	} {
		test := func(t *testing.T, p pairing) {
			l := p.connect(t, websocket.Config{Compress: true}, options{})
			requireDeflate(t, l.conn, mode.agreed, func(text string) { l.exchange(websocket.Text, text) })
			l.exchangeEveryKind()
			l.close(websocket.NormalClosure, "")
		}
		for _, r := range []role{server, client} {
			if mode.only == "" || mode.only == r {
				t.Run(string(r)+" with "+mode.name, func(t *testing.T) { test(t, pairing{role: r, newPeer: mode.newPeer}) })
			}
		}
	}
}

// Where ws cannot have the terms that it was given, it ends the handshake instead of going on
// without compression.
func TestWSRefusesOtherDeflateTermsThanItInsistsOn(t *testing.T) {
	engine, cfg := enginetest.Start(t, svc.Config{}), websocket.Config{Compress: true}
	var plain options
	url := plain.tls.url(node(`{"serverNoContextTakeover": false}`)(t).listen(plain))
	var refused *websocket.RefusedError
	require.ErrorAs(t, dial(t, engine, cfg, url, newRecorder()), &refused)
	assert.Equal(t, http.StatusBadRequest, refused.StatusCode)
	assert.NoError(t, dial(t, engine, websocket.Config{}, url, newRecorder()))

	ws := node(`{"clientNoContextTakeover": false}`)(t)
	ws.dial(plain.tls.url(serveHTTP(t, nil, upgradeTo(t, engine, cfg, newRecorder()))), plain)
	ws.events().next(t, "error: Invalid Sec-WebSocket-Extensions header")
}

func TestDeflateIsOffUnlessConfigured(t *testing.T) {
	test := func(t *testing.T, p pairing) {
		l := p.connect(t, websocket.Config{}, options{})
		requireDeflate(t, l.conn, false, func(text string) { l.exchange(websocket.Text, text) })
		l.close(websocket.NormalClosure, "")
	}
	eachRole(t, "ws", node("true"), test)
	eachRole(t, "coder", coderWith(coder.CompressionContextTakeover), test)
}

func TestAMessageAboveTheLimitIsRefusedWithItsCode(t *testing.T) {
	eachPairing(t, func(t *testing.T, p pairing) {
		l := p.connect(t, websocket.Config{MaxMessage: 100}, options{})
		l.exchange(websocket.Binary, noise(100))
		l.peer.send(websocket.Binary, noise(101))
		assert.EqualValues(t, websocket.MessageTooBig, l.theirs.next(t, "close").Code)
		assert.Contains(t, wait.For(t, l.ours).Kind, websocket.ErrTooLarge.Error())
	})
}
