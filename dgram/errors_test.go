//go:build linux || windows

package dgram_test

import (
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/neterr"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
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
			"no route":        {false, write(1, addr("203.0.113.1:5001").UDPAddr())},
			"read too late":   {false, late(read)},
			"write too late":  {false, late(write(1, nobody.UDPAddr()))},
			"closed read":     {false, closed(read)},
			"closed write":    {false, closed(write(1, nobody.UDPAddr()))},
			"closed deadline": {false, closed(func(c net.PacketConn) error { return c.SetDeadline(time.Time{}) })},
			"another peer":    {true, write(1, nobody.WithPort(9).UDPAddr())},
			"refused":         {true, refused},
		} {
			t.Run(name, func(t *testing.T) {
				if name == "refused" {
					testenv.SkipOnWine(t, wineLosesICMPErrors)
				}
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
		for _, at := range []string{local.String(), foreignAddr().String()} {
			_, theirs := net.ListenPacket("udp", at)
			_, ours := dgram.Listen(addr(at), dgram.Config{})
			neterr.AssertLike(t, theirs, ours)
			peer := nobody
			if addr(at).IP().Is6() {
				peer = addr("[::1]:5001")
			}
			_, theirs = net.DialUDP("udp", addr(at).UDPAddr(), peer.UDPAddr())
			_, ours = dgram.Dial(addr(at), peer, dgram.Config{})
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
				t.Run(local+" to "+peer, func(t *testing.T) {
					if local == "127.0.0.2:0" {
						testenv.SkipOnWine(t, wineIgnoresSource)
					}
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
				})
			}
		}
	})
}
