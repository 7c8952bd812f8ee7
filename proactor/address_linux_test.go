package proactor_test

import (
	"fmt"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/neterr"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/proactor"
)

func eachIsolated(t *testing.T, test func(t *testing.T, r *rig)) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) { each(t, test) })
}

func TestConnectSharesEphemeralPorts(t *testing.T) {
	port := 20000
	eachIsolated(t, func(t *testing.T, r *rig) {
		netns.Sysctl(t, "ipv4/ip_local_port_range", "40000 40001")
		for range 5 {
			port++
			l, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
			require.NoError(t, err)
			t.Cleanup(func() { _ = l.Close() })
			r.connect(enginetest.Loopback, addrOf(t, l.Addr())).ok()
		}
	})
}

func TestFailedConnectMatchesPackageNetAndFreesItsPort(t *testing.T) {
	eachIsolated(t, func(t *testing.T, r *rig) {
		var none inetaddr.Addr
		local, nobody := inetaddr.MustParse("127.0.0.1:5000"), inetaddr.MustParse("127.0.0.1:5001")
		_, theirs := net.Dial("tcp", nobody.String())
		neterr.AssertLike(t, theirs, r.connect(none, nobody).fails(syscall.ECONNREFUSED).Err)

		_, server := listen(t)
		_, theirs = net.DialTCP("tcp", server.TCPAddr(), nobody.TCPAddr())
		_, ours := r.Connect(server, nobody, proactor.Request{})
		neterr.AssertLike(t, theirs, ours)

		for range 3 {
			r.connect(local, local).fails(syscall.ECONNREFUSED) // the socket connects to itself
			r.connect(local, nobody).fails(syscall.ECONNREFUSED)
		}
	})
}

func TestEveryInterfaceAsAPeerIsThisMachine(t *testing.T) {
	eachIsolated(t, func(t *testing.T, r *rig) {
		_, server := listen(t)
		assert.Equal(t, server, r.connect(inetaddr.Addr{}, inetaddr.Addr{}.WithPort(server.Port())).wait().Peer)

		open := func(network, at string) *net.UDPConn {
			conn, err := net.ListenUDP(network, inetaddr.MustParse(at).UDPAddr())
			require.NoError(t, err)
			t.Cleanup(func() { _ = conn.Close() })
			require.NoError(t, conn.SetDeadline(time.Now().Add(wait.Limit)))
			return conn
		}
		receiver := open("udp", ":5000")
		for _, network := range []string{"udp", "udp4", "udp6"} {
			h := r.adopt(open(network, ":0"))
			for _, to := range []string{":5000", "0.0.0.0:5000", "[::]:5000"} {
				r.start(func(req proactor.Request) (proactor.Op, error) {
					return h.WriteDatagram(text(to), inetaddr.MustParse(to), req)
				}).ok()
				p := make([]byte, 100)
				n, err := receiver.Read(p)
				require.NoError(t, err)
				assert.Equal(t, to, string(p[:n]))
			}
		}
	})
}
