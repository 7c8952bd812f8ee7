//go:build unix

package acceptor_test

import (
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

const haproxyConfig = `global
	maxconn 200
	nbthread 1
listen relay
	mode tcp
	timeout connect 60s
	timeout client 60s
	timeout server 60s
	bind fd@3
	server goace %v %s
`

// startHAProxy relays from the loopback address that it returns to server. HAProxy inherits
// the listening socket, so clients may connect at once.
func startHAProxy(t *testing.T, server inetaddr.Addr, options string) inetaddr.Addr {
	t.Helper()
	program := "/usr/sbin/haproxy" // which a user's PATH may lack
	if _, err := os.Stat(program); err != nil {
		program = testenv.Tool(t, "haproxy")
	}
	l, err := net.ListenTCP("tcp", enginetest.Loopback.TCPAddr())
	require.NoError(t, err)
	defer func() { _ = l.Close() }()
	socket, err := l.File()
	require.NoError(t, err)
	defer func() { _ = socket.Close() }()
	config := filepath.Join(t.TempDir(), "haproxy.cfg")
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, haproxyConfig, server, options), 0o600))
	cmd := exec.CommandContext(t.Context(), program, "-db", "-f", config)
	cmd.ExtraFiles, cmd.Stderr = []*os.File{socket}, t.Output()
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the end of the context has killed it
	return inetaddr.MustParse(l.Addr().String())
}

func TestProxyBehindHAProxy(t *testing.T) {
	for name, test := range map[string]struct {
		options       string
		version, tlvs int
	}{
		"v1":       {"send-proxy", 1, 0},
		"v2":       {"send-proxy-v2", 2, 0},
		"checksum": {"send-proxy-v2 proxy-v2-options crc32c", 2, 1},
	} {
		t.Run(name, func(t *testing.T) {
			enginetest.EachTLS(t, svc.Config{}, func(r enginetest.Rig) {
				a, opened := listenProxied(r.T, r.Engine, enginetest.Loopback, acceptor.Config{Proxy: &svc.ProxyConfig{}, TLS: r.ServerTLS})
				front := startHAProxy(r.T, a.Addr(), test.options)
				clients := map[string]net.Conn{}
				for range 100 {
					conn := tls.Client(enginetest.Dial(r, front), r.ClientTLS)
					clients[conn.LocalAddr().String()] = conn
				}
				for addr, conn := range clients {
					enginetest.RoundTrip(r, conn, addr)
					c := wait.For(r, opened)
					header := c.ProxyHeader()
					require.Equal(r, addr, c.RemoteAddr().String())
					require.Equal(r, front.String(), header.Destination.String())
					require.Equal(r, test.version, header.Version)
					require.Len(r, header.TLVs, test.tlvs)
				}
				assert.Equal(r, acceptor.Stats{Connections: 100, Accepted: 100}, a.Stats())
			})
		})
	}
}
