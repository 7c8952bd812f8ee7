//go:build linux

package dgram_test

import (
	"context"
	"encoding/binary"
	"net"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// The codes of ICMP's "destination unreachable".
const portUnreachable, fragmentationNeeded, prohibited = 3, 4, 13

// sendICMPUnreachable plays a router in the test's namespace that returns one of s's datagrams.
func sendICMPUnreachable(t *testing.T, s *dgram.Socket, code int) {
	local, peer := s.Addr().UDPAddr(), s.Peer().UDPAddr()
	quoted, err := (&ipv4.Header{Len: 20, TotalLen: 28, Protocol: syscall.IPPROTO_UDP, Src: local.IP, Dst: peer.IP}).Marshal()
	require.NoError(t, err)
	for _, field := range []int{local.Port, peer.Port, 8, 0} {
		quoted = binary.BigEndian.AppendUint16(quoted, uint16(field))
	}
	message, err := (&icmp.Message{Type: ipv4.ICMPTypeDestinationUnreachable, Code: code, Body: &icmp.DstUnreach{Data: quoted}}).Marshal(nil)
	require.NoError(t, err)
	router, err := net.DialIP("ip4:icmp", nil, &net.IPAddr{IP: local.IP})
	require.NoError(t, err)
	_, err = router.Write(message)
	require.NoError(t, err)
	require.NoError(t, router.Close())
}

// dialStalled returns a socket on onLAN's a0, which then sends next to nothing.
func dialStalled(t *testing.T) *dgram.Socket {
	netns.IP(t, "route add 192.0.2.9/32 dev a0", "neighbour add 192.0.2.9 lladdr 02:00:00:00:00:09 dev a0")
	netns.TC(t, "qdisc add dev a0 root tbf rate 8bit burst 1600 limit 10000000")
	s, err := dgram.Dial(addr("192.0.2.1:0"), addr("192.0.2.9:5000"), dgram.Config{SendBuffer: 4096, NoOffload: true})
	require.NoError(t, err)
	closeAtEnd(t, s)
	return s
}

// An error on a socket that is neither readable nor writable makes the runtime's
// poller refuse to wait for input.
func TestICMPErrorWhileTheSendBufferIsFull(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		before := leakcheck.Descriptors()
		s := dialStalled(t)
		_, err := s.TrySendBatch(newBatch(50, 1000, dgram.Header{}))
		require.ErrorIs(t, err, dgram.ErrWouldBlock)
		parked := func(ctx context.Context) <-chan error {
			result := receiveInBackground(ctx, s)
			wait.Until(t, func() bool { return s.Parked() || len(result) > 0 })
			return result
		}
		for range 20 {
			waiting := parked(wait.Context(t))
			sendICMPUnreachable(t, s, portUnreachable)
			require.ErrorIs(t, wait.For(t, waiting), syscall.ECONNREFUSED)
		}

		ctx, cancel := context.WithCancel(t.Context())
		waiting := parked(ctx)
		assertIdle(t)
		cancel()
		require.ErrorIs(t, wait.For(t, waiting), context.Canceled)

		waiting = parked(wait.Context(t))
		netns.IP(t, "address add 192.0.2.9/32 dev lo")
		peer := listen(t, "192.0.2.9:5000")
		send(t, peer, "", to(s.Addr()))
		require.NoError(t, wait.For(t, waiting))

		waiting = parked(wait.Context(t))
		require.NoError(t, s.Close())
		require.ErrorIs(t, wait.For(t, waiting), dgram.ErrClosed)
		require.NoError(t, peer.Close())
		assert.Equal(t, before, leakcheck.Descriptors())
	})
}

func TestNoKindOfICMPErrorDropsAQueuedDatagram(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		engine := startEngine(t, svc.Config{})
		for code, want := range map[int]error{prohibited: syscall.EHOSTUNREACH, fragmentationNeeded: syscall.EMSGSIZE} {
			peer := listen(t, "127.0.0.1:0")
			socket := dial(t, peer.Addr())
			sendICMPUnreachable(t, socket, code)
			s := testHandler{onOpen: func(e *dgram.Endpoint) error { return e.Send(msgblock.CopyString("innocent"), dgram.Header{}) }}
			server := s.serve(t, engine, socket, oneLoop)
			require.ErrorIs(t, wait.For(t, s.errors), want)
			require.NoError(t, server.Shutdown(wait.Context(t)))
			require.Equal(t, dgram.Stats{Sent: 1}, server.Stats())
			expect(t, peer, "innocent")
		}
	})
}

func TestConnectedServerReportsARefusedDatagramOnce(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		netns.IP(t, "route add 203.0.113.0/24 dev a0")
		socket := dial(t, addr("203.0.113.1:5000"))
		netns.IP(t, "route delete 203.0.113.0/24 dev a0")
		s := testHandler{onOpen: func(e *dgram.Endpoint) error { return e.Send(nil, dgram.Header{}) }}
		server := s.serve(t, startEngine(t, svc.Config{}), socket, oneLoop)
		require.ErrorIs(t, wait.For(t, s.errors), syscall.ENETUNREACH)
		require.NoError(t, server.Shutdown(wait.Context(t)))
		assert.Equal(t, dgram.Stats{Dropped: 1}, server.Stats())
		assert.Empty(t, s.errors)
	})
}

func TestICMPErrorsDoNotDropADatagramThatWaitsForRoom(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		var s testHandler
		socket := dialStalled(t)
		stalledServer(t, svc.Epoll, &s, socket, newBatch(50, 1000, dgram.Header{}))
		e := wait.For(t, s.opened)
		for range 5 {
			// The round that reported the last error must end before the next one comes.
			settled := make(chan bool, 1)
			require.NoError(t, e.Loop().Post(func() { e.Loop().AfterFunc(0, func() { settled <- true }) }))
			wait.For(t, settled)
			sendICMPUnreachable(t, socket, portUnreachable)
			wait.Until(t, func() bool { return len(s.errors) > 0 || socket.Stats().Dropped > 0 })
			require.Zero(t, socket.Stats().Dropped)
			require.ErrorIs(t, <-s.errors, syscall.ECONNREFUSED)
		}
	})
}
