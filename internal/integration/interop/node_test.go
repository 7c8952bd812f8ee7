package interop

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"os"
	"os/exec"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/svc/websocket"
)

// A nodePeer drives testdata/peer.js.
type nodePeer struct {
	t        *testing.T
	deflate  json.RawMessage
	commands *json.Encoder
	reported events
}

type command map[string]any

func nodeCommand(args ...string) *exec.Cmd {
	const debianModules = "/usr/share/nodejs"
	cmd := exec.Command("node", args...)
	cmd.Env = append(os.Environ(), "NODE_PATH="+os.Getenv("NODE_PATH")+string(os.PathListSeparator)+debianModules)
	return cmd
}

var findWS = sync.OnceValue(func() error { return nodeCommand("-e", `require("ws")`).Run() })

// node takes the option perMessageDeflate of ws, as JSON.
func node(deflate string) func(*testing.T) peer {
	return func(t *testing.T) peer {
		testenv.Tool(t, "node")
		if err := findWS(); err != nil {
			testenv.Missing(t, "node cannot load the package ws: "+err.Error())
		}
		cmd := nodeCommand("testdata/peer.js")
		cmd.Stderr = t.Output()
		input, err := cmd.StdinPipe()
		require.NoError(t, err)
		output, err := cmd.StdoutPipe()
		require.NoError(t, err)
		require.NoError(t, cmd.Start())
		p := &nodePeer{t, json.RawMessage(deflate), json.NewEncoder(input), newEvents()}
		var reading sync.WaitGroup
		reading.Go(func() { p.read(json.NewDecoder(output)) })
		t.Cleanup(func() {
			_ = input.Close() // which ends the script
			reading.Wait()
			assert.NoError(t, cmd.Wait())
		})
		return p
	}
}

func (p *nodePeer) read(output *json.Decoder) {
	for {
		var e event
		if err := output.Decode(&e); err != nil {
			p.reported <- event{Kind: "node's output: " + err.Error()}
			return
		}
		p.reported <- e
	}
}

func (p *nodePeer) run(c command) { require.NoError(p.t, p.commands.Encode(c)) }

func (p *nodePeer) begin(c command, o options) {
	c["subprotocols"], c["deflate"] = o.subprotocols, p.deflate
	if o.tls != nil {
		key, err := x509.MarshalPKCS8PrivateKey(o.tls.certificate.PrivateKey)
		require.NoError(p.t, err)
		c["key"] = string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
		c["cert"] = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: o.tls.certificate.Certificate[0]}))
	}
	p.run(c)
}

func (p *nodePeer) dial(url string, o options) { p.begin(command{"name": "dial", "url": url}, o) }

func (p *nodePeer) listen(o options) int {
	p.begin(command{"name": "listen"}, o)
	return p.reported.next(p.t, "listening").Code // the script reports its port there
}

func (p *nodePeer) send(t websocket.Type, fragments ...string) {
	var data [][]byte
	for _, f := range fragments {
		data = append(data, []byte(f))
	}
	p.run(command{"name": "send", "binary": t == websocket.Binary, "fragments": data})
}

func (p *nodePeer) ping() {
	p.run(command{"name": "ping", "data": []byte("\x00\xff there?")})
	p.reported.expect(p.t, "pong", "\x00\xff there?")
}

func (p *nodePeer) close(code websocket.Code, reason string) {
	p.run(command{"name": "close", "code": code, "reason": reason})
	require.EqualValues(p.t, code, p.reported.next(p.t, "close").Code)
}

func (p *nodePeer) events() events { return p.reported }
