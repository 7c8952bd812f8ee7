package interop

import (
	"fmt"
	"io"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/browser"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/websocket"
)

// echoPage's connections send back every message, with the type that it came with.
const echoPage = `<!doctype html><script>
function connect(...subprotocols) {
	window.socket = new WebSocket("ws://" + location.host + "/ws", subprotocols);
	socket.binaryType = "arraybuffer";
	socket.onmessage = e => socket.send(window.last = e.data);
	window.ended = new Promise(resolve => socket.onclose = e => resolve({code: e.code, reason: e.reason, clean: e.wasClean}));
	return new Promise((resolve, reject) => {
		socket.onopen = () => resolve({protocol: socket.protocol, extensions: socket.extensions});
		socket.onerror = reject;
	});
}
</script>`

// ending is what the page's promise "ended" gives.
type ending struct {
	Code   websocket.Code
	Reason string
	Clean  bool
}

func TestChromiumAsClient(t *testing.T) {
	testenv.SkipIfShort(t, "a browser takes seconds to start")
	netns.Run(t, func(t *testing.T) {
		h, mux := newRecorder(), http.NewServeMux()
		cfg := websocket.Config{Compress: true, Subprotocols: []string{"v2", "v1"}}
		mux.Handle("/ws", upgradeTo(t, enginetest.Start(t, svc.Config{}), cfg, h))
		mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, echoPage) })
		page := browser.Open(t, fmt.Sprintf("http://127.0.0.1:%d/", serveHTTP(t, nil, mux.ServeHTTP)))

		var agreed struct{ Protocol, Extensions string }
		page.Eval(`connect("v1", "v2", "v3")`, &agreed)
		c := wait.For(t, h.opened)
		assert.Equal(t, "v2", agreed.Protocol)
		assert.Equal(t, "v2", c.Subprotocol())
		assert.Contains(t, agreed.Extensions, "permessage-deflate")

		echo := func(kind websocket.Type, msg string) {
			require.NoError(t, c.Send(kind, []byte(msg)))
			h.events.expect(t, kindOf(kind), msg)
		}
		requireDeflate(t, c, true, func(text string) { echo(websocket.Text, text) })
		for _, size := range []int{0, 1, 126, 1 << 16, defaultMaxMessage} {
			echo(websocket.Binary, noise(size))
		}
		echo(websocket.Text, "")
		echo(websocket.Text, multibyte)
		var last string
		page.Eval(`last`, &last)
		assert.Equal(t, multibyte, last)

		var end ending
		require.NoError(t, c.Close(4001, multibyte))
		page.Eval(`ended`, &end)
		assert.Equal(t, ending{4001, multibyte, true}, end)
		assert.Equal(t, 4001, h.events.next(t, "close").Code)

		page.Eval(`connect().then(() => { socket.close(4002, "fini €"); return ended })`, &end)
		assert.EqualValues(t, 4002, end.Code)
		assert.True(t, end.Clean)
		h.events.expectClose(t, 4002, "fini €")
	})
}
