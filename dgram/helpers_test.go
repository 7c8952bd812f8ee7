//go:build linux || windows

package dgram_test

import (
	"bytes"
	"cmp"
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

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

// These are the differences of Wine's that several tests meet.
const (
	wineSharesGroups    = "Wine gives a socket the datagrams of groups that only other sockets have joined"
	wineIgnoresSource   = "Wine ignores the source address and the interface that WSASendMsg is given"
	wineLosesICMPErrors = "Wine does not report an ICMP error on a socket that is polled, and stops polling it"
)

func inBackground(f func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return result
}

func closeAtEnd(t testing.TB, c io.Closer) { t.Cleanup(func() { assert.NoError(t, c.Close()) }) }

func listenWith(t testing.TB, at string, cfg dgram.Config) *dgram.Socket {
	t.Helper()
	cfg.ReceiveBuffer = cmp.Or(cfg.ReceiveBuffer, receiveBuffer)
	s, err := dgram.Listen(addr(at), cfg)
	require.NoError(t, err)
	closeAtEnd(t, s)
	return s
}

func listen(t testing.TB, at string) *dgram.Socket { return listenWith(t, at, dgram.Config{}) }

func dial(t testing.TB, peer inetaddr.Addr) *dgram.Socket {
	t.Helper()
	s, err := dgram.Dial(none, peer, dgram.Config{ReceiveBuffer: receiveBuffer})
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
		s, err := dgram.ListenPlain(addr(at), dgram.Config{ReceiveBuffer: receiveBuffer})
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
	netns.RunOnLAN(t, test)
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

func loopbackIndex(t testing.TB) int {
	interfaces, err := net.Interfaces()
	require.NoError(t, err)
	return interfaces[slices.IndexFunc(interfaces, func(iface net.Interface) bool { return iface.Flags&net.FlagLoopback != 0 })].Index
}

func socketOption(t *testing.T, s *dgram.Socket, level, code int) (value int) {
	raw, err := s.SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) { value, err = testenv.Option(int(fd), level, code) }))
	require.NoError(t, err)
	return value
}

// refusingPort returns a socket that keeps a loopback port from other processes, while
// whatever is sent there is refused, since the socket is connected elsewhere.
func refusingPort(t *testing.T) *dgram.Socket { return dial(t, listen(t, "127.0.0.1:0").Addr()) }

// assertIdle fails if the process keeps using a tenth of a processor.
func assertIdle(t *testing.T) {
	t.Helper()
	const span = 100 * time.Millisecond
	// A spin never stops, whereas a collection that earlier work caused does.
	for range 10 {
		before := processorTime(t)
		time.Sleep(span)
		if processorTime(t)-before < span/10 {
			return
		}
	}
	t.Error("the process is busy with nothing to do")
}

// foreignAddr returns an address that no interface of a namespace has.
func foreignAddr() inetaddr.Addr {
	if testenv.OnWine() {
		return addr("[2001:db8:f::1]:1") // Wine lets a UDP socket bind any IPv4 address
	}
	return addr("203.0.113.1:1")
}
