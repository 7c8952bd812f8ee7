//go:build linux

package dgram_test

import (
	"bytes"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
)

var (
	addr = inetaddr.MustParse
	ip   = netip.MustParseAddr
	none inetaddr.Addr
)

func inBackground(f func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return result
}

func closeAtEnd(t testing.TB, c io.Closer) { t.Cleanup(func() { assert.NoError(t, c.Close()) }) }

func listenWith(t testing.TB, at string, cfg dgram.Config) *dgram.Socket {
	t.Helper()
	s, err := dgram.Listen(addr(at), cfg)
	require.NoError(t, err)
	closeAtEnd(t, s)
	return s
}

func listen(t testing.TB, at string) *dgram.Socket { return listenWith(t, at, dgram.Config{}) }

func dial(t testing.TB, peer inetaddr.Addr) *dgram.Socket {
	t.Helper()
	s, err := dgram.Dial(none, peer, dgram.Config{})
	require.NoError(t, err)
	closeAtEnd(t, s)
	return s
}

func to(peer inetaddr.Addr) dgram.Header { return dgram.Header{Peer: peer} }

func send(t testing.TB, s *dgram.Socket, text string, h dgram.Header) {
	t.Helper()
	require.NoError(t, s.Send(wait.Context(t), []byte(text), h))
}

// expect requires the next datagram to be text.
func expect(t testing.TB, s *dgram.Socket, text string) dgram.Header {
	t.Helper()
	b, h, err := s.ReceiveBlock(wait.Context(t))
	require.NoError(t, err)
	defer b.Release()
	require.Equal(t, text, string(b.Bytes()))
	return h
}

func expectNothing(t testing.TB, s *dgram.Socket) {
	t.Helper()
	b, _, err := s.TryReceiveBlock()
	defer b.Release()
	require.ErrorIs(t, err, dgram.ErrWouldBlock)
}

func newBatch(count, size int, h dgram.Header) []dgram.Datagram {
	batch := make([]dgram.Datagram, count)
	for i := range batch {
		batch[i] = dgram.Datagram{Header: h, Data: bytes.Repeat([]byte{byte(i)}, size)}
	}
	return batch
}

func sendAll(t testing.TB, s *dgram.Socket, batch []dgram.Datagram) {
	t.Helper()
	n, err := s.SendBatch(wait.Context(t), batch)
	require.NoError(t, err)
	require.Len(t, batch, n)
}

func expectAll(t testing.TB, s *dgram.Socket, batch []dgram.Datagram) {
	t.Helper()
	for _, d := range batch {
		expect(t, s, string(d.Data))
	}
}

// opener opens a socket on one of the three paths through the system.
type opener func(t testing.TB, at string) *dgram.Socket

var paths = map[string]opener{
	"offload": listen,
	"batched": func(t testing.TB, at string) *dgram.Socket { return listenWith(t, at, dgram.Config{NoOffload: true}) },
	"plain": func(t testing.TB, at string) *dgram.Socket {
		s, err := dgram.ListenPlain(addr(at), dgram.Config{})
		require.NoError(t, err)
		closeAtEnd(t, s)
		return s
	},
}

func eachPath(t *testing.T, test func(t *testing.T, open opener)) {
	for name, open := range paths {
		t.Run(name, func(t *testing.T) { test(t, open) })
	}
}

// eachLoopback runs test on every path with an address of either family.
func eachLoopback(t *testing.T, test func(t *testing.T, a, b *dgram.Socket)) {
	eachPath(t, func(t *testing.T, open opener) {
		t.Run("IPv4", func(t *testing.T) { test(t, open(t, "127.0.0.1:0"), open(t, "127.0.0.1:0")) })
		t.Run("IPv6", func(t *testing.T) {
			probe, err := net.ListenPacket("udp6", "[::1]:0")
			if err != nil {
				testenv.Missing(t, err.Error())
			}
			closeAtEnd(t, probe)
			test(t, open(t, "[::1]:0"), open(t, "[::1]:0"))
		})
	})
}

// onLAN runs test in a namespace that has two veth pairs, a0 to a1 and b0 to b1. The
// routes for multicast lead to a0.
func onLAN(t *testing.T, test func(t *testing.T)) {
	if testing.Short() {
		t.Skip("setting up the interfaces starts several processes")
	}
	netns.Run(t, func(t *testing.T) {
		netns.Veth(t,
			netns.End{Name: "a0", Addrs: []string{"192.0.2.1/24", "2001:db8:a::1/64", "fe80::a0/64"}},
			netns.End{Name: "a1", Addrs: []string{"192.0.2.2/24", "2001:db8:a::2/64", "fe80::a1/64"}})
		netns.Veth(t,
			netns.End{Name: "b0", Addrs: []string{"198.51.100.1/24", "2001:db8:b::1/64", "fe80::b0/64"}},
			netns.End{Name: "b1", Addrs: []string{"198.51.100.2/24", "2001:db8:b::2/64", "fe80::b1/64"}})
		netns.IP(t, "route add 224.0.0.0/4 dev a0", "route add multicast ff00::/8 dev a0 table local metric 1")
		test(t)
	})
}

// withStalledLink runs test in a namespace whose interface a0 sends next to nothing
// until resume is called, so that send buffers fill. Datagrams from sender to
// receiver cross it.
func withStalledLink(t *testing.T, test func(t *testing.T, sender, receiver *dgram.Socket, resume func())) {
	onLAN(t, func(t *testing.T) {
		netns.TC(t, "qdisc add dev a0 root tbf rate 8bit burst 1600 limit 10000000")
		receiver := multicast(t, dgram.MulticastConfig{Config: dgram.Config{ReceiveBuffer: 1 << 20}})
		require.NoError(t, receiver.Join(addr("239.1.1.1:5000"), "a1"))
		sender := listenWith(t, "192.0.2.1:0", dgram.Config{SendBuffer: 4096, MulticastInterface: "a0", NoOffload: true})
		test(t, sender, receiver.Socket, func() {
			netns.TC(t, "qdisc change dev a0 root tbf rate 1gbit burst 100000 limit 10000000")
			// The queue looks at its new rate only when something more arrives.
			send(t, listenWith(t, "192.0.2.1:0", dgram.Config{MulticastInterface: "a0"}), "", to(addr("239.1.1.9:9")))
		})
	})
}

func multicast(t testing.TB, cfg dgram.MulticastConfig) *dgram.Multicast {
	m := dgram.NewMulticast(cfg)
	closeAtEnd(t, m)
	return m
}

func indexOf(t testing.TB, name string) int {
	iface, err := net.InterfaceByName(name)
	require.NoError(t, err)
	return iface.Index
}

func socketOption(t *testing.T, s *dgram.Socket, level, code int) (value int) {
	raw, err := s.SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) { value, err = unix.GetsockoptInt(int(fd), level, code) }))
	require.NoError(t, err)
	return value
}

// refusingPort returns a socket that keeps a loopback port from other processes, while
// whatever is sent there is refused, since the socket is connected elsewhere.
func refusingPort(t *testing.T) *dgram.Socket { return dial(t, listen(t, "127.0.0.1:0").Addr()) }

// assertIdle fails if the process keeps using a tenth of a processor.
func assertIdle(t *testing.T) {
	t.Helper()
	used := func() time.Duration {
		var usage unix.Rusage
		require.NoError(t, unix.Getrusage(unix.RUSAGE_SELF, &usage))
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	const span = 100 * time.Millisecond
	// A spin never stops, whereas a collection that earlier work caused does.
	for range 10 {
		before := used()
		time.Sleep(span)
		if used()-before < span/10 {
			return
		}
	}
	t.Error("the process is busy with nothing to do")
}
