package interop

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/svc/websocket"
)

func TestBothEndsAgreeOnTheSubprotocol(t *testing.T) {
	eachPairing(t, func(t *testing.T, p pairing) {
		for _, test := range []struct {
			client, server []string
			want           string
		}{
			{[]string{"v1", "v2", "v3"}, []string{"v4", "v2", "v1"}, "v2"},
			{nil, []string{"v1"}, ""},
		} {
			ours, theirs := test.server, test.client
			if p.role == client {
				ours, theirs = theirs, ours
			}
			l := p.connect(t, websocket.Config{Subprotocols: ours}, options{subprotocols: theirs})
			assert.Equal(t, test.want, l.conn.Subprotocol())
			assert.Equal(t, test.want, l.peerSubprotocol)
			l.close(websocket.NormalClosure, "")
		}
	})
}

func TestThePeersPingIsAnswered(t *testing.T) {
	eachPairing(t, func(t *testing.T, p pairing) {
		l := p.connect(t, websocket.Config{}, options{})
		l.peer.ping()
		l.close(websocket.NormalClosure, "")
	})
}

func TestThePeersPongKeepsTheConnection(t *testing.T) {
	testenv.SkipIfShort(t, "it waits for two pings")
	eachPairing(t, func(t *testing.T, p pairing) {
		t.Parallel()
		l := p.connect(t, websocket.Config{PingInterval: time.Second}, options{})
		l.theirs.next(t, "ping")
		l.theirs.next(t, "ping") // without a pong, the connection would have been closed instead
		l.close(websocket.NormalClosure, "")
	})
}

func TestCloseCodesAndReasonsArriveBothWays(t *testing.T) {
	eachPairing(t, func(t *testing.T, p pairing) {
		for code, reason := range map[websocket.Code]string{
			websocket.NoStatus:      "",
			websocket.GoingAway:     multibyte,
			websocket.TryAgainLater: "",
			4999:                    strings.Repeat("x", 123),
		} {
			p.connect(t, websocket.Config{}, options{}).close(code, reason)

			l := p.connect(t, websocket.Config{}, options{})
			l.peer.close(code, reason)
			l.ours.expectClose(t, code, reason)
		}
	})
}
