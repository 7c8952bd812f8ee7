//go:build linux || windows

package dgram_test

import (
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/udp"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
)

func TestReplyWithTheReceivedHeader(t *testing.T) {
	eachLoopback(t, func(t *testing.T, a, b *dgram.Socket) {
		send(t, a, "ping", to(b.Addr()))
		h := expect(t, b, "ping")
		local := b.Addr().IP()
		assert.Equal(t, dgram.Header{Peer: a.Addr(), Local: local, Destination: local, Interface: loopbackIndex(t)}, h)
		send(t, b, "pong", h)
		assert.Equal(t, b.Addr(), expect(t, a, "pong").Peer)
		assert.Equal(t, dgram.Stats{Received: 1, Sent: 1}, a.Stats())
	})
}

func TestEmptyDatagramIsDelivered(t *testing.T) {
	eachLoopback(t, func(t *testing.T, a, b *dgram.Socket) {
		send(t, a, "", to(b.Addr()))
		require.NoError(t, a.SendBlock(wait.Context(t), nil, to(b.Addr())))
		assert.Equal(t, a.Addr(), expect(t, b, "").Peer)
		n, h, err := b.Receive(wait.Context(t), nil)
		require.NoError(t, err)
		assert.Zero(t, n)
		assert.False(t, h.Truncated)
	})
}

func TestTruncatedDatagramIsFlagged(t *testing.T) {
	eachLoopback(t, func(t *testing.T, a, b *dgram.Socket) {
		for _, text := range []string{"12345", "1234"} {
			send(t, a, text, to(b.Addr()))
			p := []byte("......")
			n, h, err := b.Receive(wait.Context(t), p[:4])
			require.NoError(t, err)
			assert.Equal(t, 4, n)
			assert.Equal(t, "1234..", string(p))
			assert.Equal(t, len(text) > 4, h.Truncated)
		}
		assert.Equal(t, dgram.Stats{Received: 2, Truncated: 1}, b.Stats())
	})
}

func TestLargestDatagramPassesAndOneByteMoreIsRefused(t *testing.T) {
	eachLoopback(t, func(t *testing.T, a, b *dgram.Socket) {
		largest := strings.Repeat("x", 65527)
		if a.Addr().IP().Is4() {
			largest = largest[:65507]
		}
		err := a.TrySend([]byte(largest+"x"), to(b.Addr()))
		require.ErrorIs(t, err, dgram.ErrTooLarge)
		assert.ErrorContains(t, err, fmt.Sprintf("%v: datagram is too large: %d bytes", b.Addr(), len(largest)+1))
		require.ErrorIs(t, a.TrySendBlock(msgblock.CopyString(largest+"x"), to(b.Addr())), dgram.ErrTooLarge)
		send(t, a, largest, to(b.Addr()))
		assert.False(t, expect(t, b, largest).Truncated)
	})
}

func TestLongChainIsOneDatagram(t *testing.T) {
	b := listen(t, "127.0.0.1:0")
	var chain *msgblock.Block
	for i := range 5000 {
		head := msgblock.CopyString("ab"[:i%3])
		head.SetNext(chain)
		chain = head
	}
	want := string(chain.AppendTo(nil))
	require.NoError(t, dial(t, b.Addr()).TrySendBlock(chain, dgram.Header{}))
	expect(t, b, want)
}

func TestBadRecipientsAreRefusedByName(t *testing.T) {
	s := listen(t, "127.0.0.1:0")
	for h, want := range map[dgram.Header]error{
		{}:                                 dgram.ErrNoPeer,
		to(addr("127.0.0.1:0")):            dgram.ErrNoPeer,
		{Local: ip("127.0.0.1")}:           dgram.ErrNoPeer,
		to(addr("[::1]:9")):                dgram.ErrFamily,
		{Peer: s.Addr(), Local: ip("::1")}: dgram.ErrFamily,
	} {
		assert.ErrorIs(t, s.TrySend(nil, h), want, "%v", h)
	}
	connected := dial(t, s.Addr())
	require.ErrorIs(t, connected.TrySend(nil, to(connected.Addr())), dgram.ErrConnected)
	_, err := s.WriteTo(nil, &net.UnixAddr{})
	require.ErrorIs(t, err, inetaddr.ErrNotIP)

	send(t, s, "mapped", to(addr("[::ffff:127.0.0.1]:0").WithPort(s.Addr().Port())))
	expect(t, s, "mapped")
}

func TestConnectedSocketHearsOnlyItsPeer(t *testing.T) {
	peer, stranger := listen(t, "127.0.0.1:0"), listen(t, "127.0.0.1:0")
	s := dial(t, peer.Addr())
	assert.Equal(t, peer.Addr(), s.Peer())
	send(t, stranger, "noise", to(s.Addr()))
	send(t, peer, "hello", to(s.Addr()))
	send(t, s, "reply", expect(t, s, "hello"))
	expect(t, peer, "reply")
}

func TestStrangerIsNotHeardBetweenBindAndConnect(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		local, peer, stranger := addr("127.0.0.1:5000"), listen(t, "127.0.0.1:0"), listen(t, "127.0.0.1:0")
		noise := inBackground(func() (err error) {
			for i := 0; i < 20000 && err == nil; i++ {
				err = stranger.TrySend(nil, to(local))
			}
			return err
		})
		for len(noise) == 0 {
			s, err := dgram.Dial(local, peer.Addr(), dgram.Config{})
			require.NoError(t, err)
			_, _, err = s.TryReceive(nil)
			require.NoError(t, s.Close())
			require.ErrorIs(t, err, dgram.ErrWouldBlock)
		}
		require.NoError(t, <-noise)
	})
}

func TestICMPErrorDoesNotEndAConnectedSocket(t *testing.T) {
	testenv.SkipOnWine(t, wineLosesICMPErrors)
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		s := dial(t, addr("127.0.0.1:5000"))
		waiting := inBackground(func() error { _, _, err := s.Receive(wait.Context(t), nil); return err })
		wait.Until(t, s.Parked)
		send(t, s, "lost", dgram.Header{})
		require.ErrorIs(t, wait.For(t, waiting), syscall.ECONNREFUSED)

		peer := listen(t, "127.0.0.1:5000")
		send(t, s, "again", dgram.Header{})
		send(t, peer, "heard", expect(t, peer, "again"))
		expect(t, s, "heard")
	})
}

func TestWrongPeerAddress(t *testing.T) {
	testenv.SkipOnWine(t, wineIgnoresSource)
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		eachPath(t, func(t *testing.T, open opener) {
			a0, a1 := strconv.Itoa(indexOf(t, "a0")), strconv.Itoa(indexOf(t, "a1"))
			for _, c := range []struct{ server, client, asked, seenAs string }{
				{":0", "127.0.0.1:0", "127.0.0.1:0", "127.0.0.1"},
				{":0", "127.0.0.1:0", "127.0.0.9:0", "127.0.0.1"},
				{":0", "192.0.2.1:0", "198.51.100.2:0", "192.0.2.1"},
				{"0.0.0.0:0", "192.0.2.1:0", "198.51.100.2:0", "192.0.2.1"},
				{":0", "[::1]:0", "[::1]:0", "::1"},
				{"[::]:0", "[2001:db8:a::1]:0", "[2001:db8:b::2]:0", "2001:db8:a::1"},
				{":0", "[fe80::a0%a0]:0", "[fe80::a1%" + a0 + "]:0", "fe80::a0%" + a1},
			} {
				server, client := open(t, c.server), open(t, c.client)
				asked := addr(c.asked).WithPort(server.Addr().Port())
				for _, text := range []string{"who am I?", ""} {
					send(t, client, text, to(asked))
					h := expect(t, server, text)
					assert.Equal(t, netip.AddrPortFrom(ip(c.seenAs), client.Addr().Port()), h.Peer.AddrPort())
					assert.Equal(t, asked.IP().WithZone(""), h.Destination)
					send(t, server, text, h)
					assert.Equal(t, asked, expect(t, client, text).Peer, "the reply's source")
				}
			}
		})
	})
}

func TestZoneByName(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		eachPath(t, func(t *testing.T, open opener) {
			s := open(t, ":0")
			send(t, s, "named", to(addr("[fe80::a1%a0]:0").WithPort(s.Addr().Port())))
			assert.Equal(t, indexOf(t, "a1"), expect(t, s, "named").Interface)
			assert.ErrorIs(t, s.TrySend(nil, to(addr("[fe80::a1%nosuch]:9"))), dgram.ErrNoInterface)
		})
	})
}

func TestIPv6OnlyLeavesIPv4ToAnother(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		v6, v4 := listenWith(t, ":5000", dgram.Config{IPv6Only: true}), listen(t, "0.0.0.0:5000")
		send(t, v4, "four", to(addr("127.0.0.1:5000")))
		expect(t, v4, "four")
		assert.ErrorIs(t, v6.TrySend(nil, to(addr("127.0.0.1:5000"))), dgram.ErrFamily)
	})
}

func TestFailedOpensLeakNothing(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		taken := listen(t, "127.0.0.1:5000").Addr()
		free := addr("127.0.0.1:0")
		failure := func(s *dgram.Socket, err error) error {
			assert.Nil(t, s)
			return err
		}
		before := leakcheck.Descriptors()
		assert.ErrorIs(t, failure(dgram.Listen(taken, dgram.Config{})), syscall.EADDRINUSE)
		assert.ErrorIs(t, failure(dgram.Listen(foreignAddr(), dgram.Config{})), syscall.EADDRNOTAVAIL)
		assert.ErrorContains(t, failure(dgram.Listen(addr("[fe80::1%nosuch]:0"), dgram.Config{})), "nosuch")
		assert.EqualError(t, failure(dgram.Listen(free, dgram.Config{TTL: 256})), "listen udp 127.0.0.1:0: TTL is 256, outside 0 to 255")
		assert.ErrorIs(t, failure(dgram.Listen(free, dgram.Config{MulticastInterface: "nosuch"})), dgram.ErrNoInterface)
		assert.ErrorIs(t, failure(dgram.Dial(none, addr("203.0.113.1:9"), dgram.Config{})), syscall.ENETUNREACH)
		assert.ErrorIs(t, failure(dgram.Dial(none, free, dgram.Config{})), dgram.ErrNoPeer)
		assert.ErrorIs(t, failure(dgram.Dial(addr("[::1]:0"), taken, dgram.Config{})), dgram.ErrFamily)

		m := multicast(t, dgram.MulticastConfig{})
		assert.ErrorIs(t, m.Join(addr("239.1.1.1:5000"), "lo"), syscall.EADDRINUSE)
		if runtime.GOOS == "linux" { // the namespace of .ci/wine has one
			assert.ErrorIs(t, m.Join(addr("239.1.1.1:5001"), ""), dgram.ErrNoInterface, "there is no route")
		}
		assert.ErrorIs(t, m.TrySend(nil, to(taken)), dgram.ErrNotOpen)
		assert.Equal(t, before, leakcheck.Descriptors())
		assert.NoError(t, m.Join(addr("239.1.1.1:5002"), "lo"), "a failed join fixed the port")
	})
}

func TestPacketConnTalksToPackageNet(t *testing.T) {
	other, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	closeAtEnd(t, other)
	conns := []net.PacketConn{listen(t, "127.0.0.1:0"), other}
	for i, from := range conns {
		into := conns[1-i]
		require.NoError(t, into.SetDeadline(time.Now().Add(wait.Limit)))
		n, err := from.WriteTo([]byte("hello"), into.LocalAddr())
		require.NoError(t, err)
		assert.Equal(t, 5, n)
		want := "hell"
		if into == other && runtime.GOOS == "windows" {
			want = "hello" // there package net fails on a datagram that is cut
		}
		p := make([]byte, len(want))
		n, sender, err := into.ReadFrom(p)
		require.NoError(t, err)
		assert.Equal(t, want, string(p[:n]))
		assert.Equal(t, from.LocalAddr().String(), sender.String())
	}
}

// FreeBSD refuses a source address from a socket that is bound to one.
func TestReplyFromABoundSocketNamesNoSource(t *testing.T) {
	eachLoopback(t, func(t *testing.T, a, b *dgram.Socket) {
		send(t, a, "ping", to(b.Addr()))
		h := expect(t, b, "ping")
		require.Equal(t, b.Addr().IP(), h.Local)
		route, err := b.Route(h)
		require.NoError(t, err)
		assert.Equal(t, udp.Route{Peer: a.Addr()}, route)
	})
}

func TestICMPErrorDoesNotReachAnUnconnectedSocket(t *testing.T) {
	s := listen(t, "127.0.0.1:0")
	send(t, s, "refused", to(refusingPort(t).Addr()))
	send(t, s, "next", to(s.Addr()))
	expect(t, s, "next")
	expectNothing(t, s)
}

func TestReuseAddrDoesNotTakeAPortThatIsNotShared(t *testing.T) {
	_, err := dgram.Listen(listen(t, "127.0.0.1:0").Addr(), dgram.Config{ReuseAddr: true})
	assert.ErrorIs(t, err, syscall.EADDRINUSE)
}
