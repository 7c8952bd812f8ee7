package connector_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func needMultipath(t *testing.T) {
	if enabled, _ := os.ReadFile("/proc/sys/net/mptcp/enabled"); string(enabled) != "1\n" {
		testenv.Missing(t, "the kernel lacks or disables Multipath TCP")
	}
}

func option(c *svc.Conn, level, name int) (value int, err error) {
	err = c.Control(func(fd int) (err error) {
		value, err = unix.GetsockoptInt(fd, level, name)
		return err
	})
	return value, err
}

// usesMultipath is the test that the documentation of MultipathTCP describes.
func usesMultipath(c *svc.Conn) bool {
	const mptcpInfo = 1
	_, err := option(c, unix.SOL_MPTCP, mptcpInfo)
	return err == nil
}

// An end is a connection and its handler.
type end struct {
	*svc.Conn
	*recorder
}

// connectEnds makes a connection between an acceptor and a connector with those protocols.
func connectEnds(r enginetest.Rig, serverProtocol, clientProtocol int) (server, client end) {
	options := svc.ConnConfig{KeepAlive: 77 * time.Second}
	server.recorder, client.recorder = newRecorder(), newRecorder()
	a := r.Listen(nil, acceptor.Config{Manual: true, Protocol: serverProtocol, Conn: options})
	once := a.AcceptOnce(r.Context(), server.recorder)
	var err error
	client.Conn, err = newConnector(r.T, r.Engine, connector.Config{Protocol: clientProtocol, TLS: r.ClientTLS, Conn: options}).
		Connect(wait.Context(r), "tcp", a.Addr().String(), client.recorder)
	require.NoError(r, err)
	server.Conn, err = once.Wait(wait.Context(r))
	require.NoError(r, err)
	return server, client
}

func requireDelivery(t testing.TB, from, to end) {
	t.Helper()
	_, err := io.WriteString(from, "ping")
	require.NoError(t, err)
	require.Equal(t, "ping", wait.For(t, to.input))
}

func TestMultipathNeedsBothEndsAndKeepsTheOptions(t *testing.T) {
	needMultipath(t)
	enginetest.EachPlain(t, svc.Config{}, func(r enginetest.Rig) {
		for _, serverProtocol := range []int{0, acceptor.MultipathTCP} {
			for _, clientProtocol := range []int{0, connector.MultipathTCP} {
				server, client := connectEnds(r, serverProtocol, clientProtocol)
				requireDelivery(r, client, server)
				requireDelivery(r, server, client)
				for _, e := range []end{server, client} {
					assert.Equal(r, serverProtocol != 0 && clientProtocol != 0, usesMultipath(e.Conn))
					for name, want := range map[int]int{unix.TCP_NODELAY: 1, unix.TCP_KEEPIDLE: 77} {
						if got, err := option(e.Conn, unix.IPPROTO_TCP, name); !usesMultipath(e.Conn) || err == nil { // older kernels lack them
							assert.Equal(r, want, got)
						}
					}
				}
			}
		}
	})
}

func TestMultipathDeliversAFileAndItsEndOrAReset(t *testing.T) {
	needMultipath(t)
	content := strings.Repeat("0123456789abcdef", testenv.Size(1<<18))
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	file, err := os.Open(path)
	require.NoError(t, err)
	defer func() { _ = file.Close() }()
	enginetest.EachTransport(t, svc.Config{}, func(r enginetest.Rig) {
		server, client := connectEnds(r, acceptor.MultipathTCP, connector.MultipathTCP)
		require.True(r, usesMultipath(client.Conn))
		require.NoError(r, server.SendFile(file, 0, int64(len(content)), nil))
		require.NoError(r, server.Close())
		var got strings.Builder
		for got.Len() < len(content) {
			got.WriteString(wait.For(r, client.input))
		}
		enginetest.RequireSame(r, content, got.String())
		assert.NoError(r, wait.For(r, client.closed))
		assert.NoError(r, wait.For(r, server.closed))

		server, client = connectEnds(r, acceptor.MultipathTCP, connector.MultipathTCP)
		requireDelivery(r, client, server)
		server.Abort()
		assert.ErrorIs(r, wait.For(r, client.closed), syscall.ECONNRESET)
	})
}

func TestRefusedMultipathConnectFails(t *testing.T) {
	needMultipath(t)
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		_, err := dial(t, engine, connector.Config{Protocol: connector.MultipathTCP}, "tcp", refusedAddr(t))
		assert.ErrorIs(t, err, syscall.ECONNREFUSED)
	})
}

func TestDisabledMultipathFallsBackToTCP(t *testing.T) {
	needMultipath(t)
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		netns.Sysctl(t, "mptcp/enabled", "0")
		enginetest.EachPlain(t, svc.Config{}, func(r enginetest.Rig) {
			server, client := connectEnds(r, acceptor.MultipathTCP, connector.MultipathTCP)
			requireDelivery(r, client, server)
			for _, e := range []end{server, client} {
				protocol, err := option(e.Conn, unix.SOL_SOCKET, unix.SO_PROTOCOL)
				require.NoError(r, err)
				assert.Equal(r, unix.IPPROTO_TCP, protocol)
				assert.False(r, usesMultipath(e.Conn))
			}
		})
	})
}

func TestOtherProtocolsHaveNoFallbackAndUnixSocketsIgnoreThem(t *testing.T) {
	engine := enginetest.Start(t, svc.Config{})
	_, err := acceptor.Listen(engine, enginetest.Loopback, enginetest.NewEcho, acceptor.Config{Protocol: unix.IPPROTO_UDP})
	assert.ErrorIs(t, err, syscall.EPROTONOSUPPORT)
	_, err = dial(t, engine, connector.Config{Protocol: unix.IPPROTO_UDP}, "tcp", silentListener(t).Addr().String())
	assert.ErrorIs(t, err, syscall.EPROTONOSUPPORT)

	name := fmt.Sprintf("@goace-protocol-%d", os.Getpid())
	_, err = acceptor.Listen(engine, acceptor.Unix(name), enginetest.NewEcho, acceptor.Config{Protocol: acceptor.MultipathTCP})
	require.NoError(t, err)
	_, err = dial(t, engine, connector.Config{Protocol: connector.MultipathTCP}, "unix", name)
	assert.NoError(t, err)
}
