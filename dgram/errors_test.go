//go:build linux

package dgram_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/neterr"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/svc"
)

func TestErrorsMatchPackageNet(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		local, nobody := addr("127.0.0.1:5000"), addr("127.0.0.1:5001")
		write := func(size int, to net.Addr) func(net.PacketConn) error {
			return func(c net.PacketConn) error { _, err := c.WriteTo(make([]byte, size), to); return err }
		}
		read := func(c net.PacketConn) error { _, _, err := c.ReadFrom(make([]byte, 1)); return err }
		closed := func(next func(net.PacketConn) error) func(net.PacketConn) error {
			return func(c net.PacketConn) error { _ = c.Close(); return next(c) }
		}
		late := func(next func(net.PacketConn) error) func(net.PacketConn) error {
			return func(c net.PacketConn) error { _ = c.SetDeadline(time.Unix(1, 0)); return next(c) }
		}
		refused := func(c net.PacketConn) error {
			if conn, ok := c.(net.Conn); ok {
				_, _ = conn.Write(nil)
			} else {
				_, _ = c.WriteTo(nil, nil)
			}
			return read(c)
		}
		for name, c := range map[string]struct {
			connected bool
			fail      func(net.PacketConn) error
		}{
			"too large":       {false, write(70000, nobody.UDPAddr())},
			"no port":         {false, write(1, nobody.WithPort(0).UDPAddr())},
			"other family":    {false, write(1, addr("[::1]:5001").UDPAddr())},
			"not IP":          {false, write(1, &net.UnixAddr{Name: "/x"})},
			"no route":        {false, write(1, addr("192.0.2.1:5001").UDPAddr())},
			"read too late":   {false, late(read)},
			"write too late":  {false, late(write(1, nobody.UDPAddr()))},
			"closed read":     {false, closed(read)},
			"closed write":    {false, closed(write(1, nobody.UDPAddr()))},
			"closed deadline": {false, closed(func(c net.PacketConn) error { return c.SetDeadline(time.Time{}) })},
			"another peer":    {true, write(1, nobody.WithPort(9).UDPAddr())},
			"refused":         {true, refused},
		} {
			t.Run(name, func(t *testing.T) {
				failure := func(conn net.PacketConn, err error) error {
					require.NoError(t, err)
					defer func() { _ = conn.Close() }()
					return c.fail(conn)
				}
				if c.connected {
					neterr.AssertLike(t, failure(net.DialUDP("udp", local.UDPAddr(), nobody.UDPAddr())), failure(dgram.Dial(local, nobody, dgram.Config{})))
				} else {
					neterr.AssertLike(t, failure(net.ListenUDP("udp", local.UDPAddr())), failure(dgram.Listen(local, dgram.Config{})))
				}
			})
		}
		listen(t, local.String())
		for _, at := range []string{local.String(), "192.0.2.1:1"} {
			_, theirs := net.ListenPacket("udp", at)
			_, ours := dgram.Listen(addr(at), dgram.Config{})
			neterr.AssertLike(t, theirs, ours)
			_, theirs = net.DialUDP("udp", addr(at).UDPAddr(), nobody.UDPAddr())
			_, ours = dgram.Dial(addr(at), nobody, dgram.Config{})
			neterr.AssertLike(t, theirs, ours)
		}
	})
}

func TestEveryInterfaceAsAPeerIsThisMachine(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		server := listen(t, ":5000")
		for _, peer := range []string{":5000", "0.0.0.0:5000", "[::]:5000", "[::ffff:0.0.0.0]:5000"} {
			for _, local := range []string{":0", "0.0.0.0:0", "127.0.0.1:0", "127.0.0.2:0", "[::]:0", "[::1]:0"} {
				connected, err := dgram.Dial(addr(local), addr(peer), dgram.Config{})
				require.NoError(t, err)
				closeAtEnd(t, connected)
				senders := []*dgram.Socket{connected}
				for _, open := range paths {
					senders = append(senders, open(t, local))
				}
				for _, s := range senders {
					send(t, s, local+" to "+peer, to(addr(peer)))
					send(t, server, "reply", expect(t, server, local+" to "+peer))
					expect(t, s, "reply")
				}
			}
		}
	})
}

func bufferLimit(t *testing.T, name string) int {
	text, err := os.ReadFile("/proc/sys/net/core/" + name)
	if err != nil {
		testenv.Missing(t, err.Error())
	}
	limit, err := strconv.Atoi(strings.TrimSpace(string(text)))
	require.NoError(t, err)
	return limit
}

// A process may exceed the limits only if it is privileged outside any user namespace, so
// for root the two subtests see both outcomes.
func TestLargeBuffersAreGrantedOrReported(t *testing.T) {
	test := func(t *testing.T) {
		var own, engines bytes.Buffer
		cfg := dgram.Config{
			ReceiveBuffer: bufferLimit(t, "rmem_max") + 4096, SendBuffer: bufferLimit(t, "wmem_max") + 4096,
			Logger: slog.New(slog.NewTextHandler(&own, nil)),
		}
		s := listenWith(t, "127.0.0.1:0", cfg)
		engine := enginetest.Start(t, svc.Config{Backend: svc.Epoll, Logger: slog.New(slog.NewTextHandler(&engines, nil))})
		_, err := dgram.Serve(engine, s, func() dgram.Handler { return dgram.BaseHandler{} }, dgram.ServerConfig{})
		require.NoError(t, err)
		for code, asked := range map[int]int{unix.SO_RCVBUF: cfg.ReceiveBuffer, unix.SO_SNDBUF: cfg.SendBuffer} {
			granted := socketOption(t, s, unix.SOL_SOCKET, code) / 2
			for _, log := range []string{own.String(), engines.String()} {
				if granted >= asked {
					assert.Empty(t, log)
				} else {
					assert.Contains(t, log, fmt.Sprintf("asked=%d granted=%d", asked, granted))
					assert.Equal(t, 2, strings.Count(log, "WARN"))
				}
			}
		}
	}
	t.Run("here", test)
	t.Run("unprivileged", func(t *testing.T) {
		netns.Run(t, func(t *testing.T) {
			test(t)
			var log bytes.Buffer
			cfg := dgram.Config{ReceiveBuffer: bufferLimit(t, "rmem_max") + 4096, Logger: slog.New(slog.NewTextHandler(&log, nil))}
			m := joined(t, dgram.MulticastConfig{Config: cfg}, addr("239.1.1.1:5000"), "lo")
			require.NoError(t, m.Join(addr("239.1.1.2:5000"), "lo"))
			assert.Equal(t, 1, strings.Count(log.String(), "rmem_max"))
		})
	})
}
