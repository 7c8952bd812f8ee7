//go:build linux

package dgram_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

var reportAll = dgram.Config{ReportTimestamp: true, ReportDrops: true, ReportTrafficClass: true}

func marked(peer inetaddr.Addr, class uint8) dgram.Header {
	return dgram.Header{Peer: peer, TrafficClass: class, UseTrafficClass: true}
}

// receiveHeaders receives count datagrams in batches.
func receiveHeaders(t *testing.T, s *dgram.Socket, count int) (headers []dgram.Header) {
	t.Helper()
	for len(headers) < count {
		batch := newBatch(min(3, count-len(headers)), 100, dgram.Header{})
		n, err := s.ReceiveBatch(wait.Context(t), batch)
		require.NoError(t, err)
		for _, d := range batch[:n] {
			headers = append(headers, d.Header)
		}
	}
	return headers
}

// overflow sends more than fits in a receive buffer of 4096 bytes, and returns how many.
func overflow(t *testing.T, from *dgram.Socket, peer inetaddr.Addr) int {
	const count = 50
	for range count {
		send(t, from, "filler", to(peer))
	}
	return count
}

// awaitStamping waits until the kernel stamps datagrams on arrival and not on reading.
func awaitStamping(t *testing.T) {
	s := listenWith(t, "127.0.0.1:0", reportAll)
	wait.Until(t, func() bool {
		send(t, s, "probe", to(s.Addr()))
		sent := time.Now().UnixNano()
		return expect(t, s, "probe").Timestamp <= sent
	})
}

func TestNothingIsReportedByDefault(t *testing.T) {
	eachLoopback(t, func(t *testing.T, a, b *dgram.Socket) {
		send(t, a, "x", marked(b.Addr(), 0xb9))
		ip := b.Addr().IP()
		assert.Equal(t, dgram.Header{Peer: a.Addr(), Local: ip, Destination: ip, Interface: indexOf(t, "lo")}, expect(t, b, "x"))
	})
}

func TestEachDatagramKeepsItsTrafficClassAndTimestamp(t *testing.T) {
	netns.Run(t, func(t *testing.T) {
		awaitStamping(t)
		cfg := reportAll
		cfg.TrafficClass = 0x20
		for _, c := range [][2]string{{"127.0.0.1:0", "127.0.0.1:0"}, {"[::1]:0", "[::1]:0"}, {":0", "127.0.0.1:0"}, {":0", "[::1]:0"}} {
			receiver := listenWith(t, c[0], cfg)
			_, err := receiver.TryReceiveBatch(newBatch(2, 1, dgram.Header{})) // turns GRO on
			require.ErrorIs(t, err, dgram.ErrWouldBlock)
			peer := addr(c[1]).WithPort(receiver.Addr().Port())
			plain, err := dgram.ListenPlain(addr(c[0]), cfg)
			require.NoError(t, err)
			closeAtEnd(t, plain)
			connected, err := dgram.Dial(none, peer, cfg)
			require.NoError(t, err)
			closeAtEnd(t, connected)

			for name, sender := range map[string]*dgram.Socket{"offload": listenWith(t, c[0], cfg), "plain": plain, "connected": connected} {
				t.Run(fmt.Sprint(c, name), func(t *testing.T) {
					var batch []dgram.Datagram
					var want, got []uint8
					for _, h := range []dgram.Header{marked(peer, 0xb8), marked(peer, 0xbb), marked(peer, 0), to(peer), marked(peer, 0xff)} {
						batch = append(batch, newBatch(4, 100, h)...)
						if !h.UseTrafficClass {
							h.TrafficClass = 0x20
						}
						want = append(want, bytes.Repeat([]byte{h.TrafficClass}, 4)...)
					}
					before := time.Now().UnixNano()
					sendAll(t, sender, batch)
					after := time.Now().UnixNano()
					headers := receiveHeaders(t, receiver, len(batch))
					for _, h := range headers {
						got = append(got, h.TrafficClass)
						assert.True(t, before <= h.Timestamp && h.Timestamp <= after, "%d is outside %d to %d", h.Timestamp, before, after)
					}
					assert.Equal(t, want, got)

					send(t, receiver, "reply", headers[0])
					assert.EqualValues(t, 0x20, expect(t, sender, "reply").TrafficClass)
					send(t, sender, "", marked(peer, 1))
					assert.EqualValues(t, 1, expect(t, receiver, "").TrafficClass)
				})
			}
		}
	})
}

func TestEachGapIsReportedOnceAtTheStartOfARun(t *testing.T) {
	cfg := reportAll
	cfg.ReceiveBuffer = 4096
	receiver, sender := listenWith(t, "127.0.0.1:0", cfg), listen(t, "127.0.0.1:0")
	total := 0
	for range 3 {
		sent := overflow(t, sender, receiver.Addr())
		lost := int(receiver.Stats().KernelDropped) - total
		require.Positive(t, lost)
		total += lost
		for _, h := range receiveHeaders(t, receiver, sent-lost) {
			assert.Zero(t, h.DropsBefore)
		}
		sendAll(t, sender, newBatch(5, 100, to(receiver.Addr())))
		_, first, err := receiver.Receive(wait.Context(t), nil)
		require.NoError(t, err)
		assert.EqualValues(t, lost, first.DropsBefore)
		for _, h := range receiveHeaders(t, receiver, 4) {
			assert.Zero(t, h.DropsBefore)
		}
	}
}

// assertAllAccountedFor floods peer, and checks that seen, to which receivers add each
// datagram and the drops before it, reaches the number sent.
func assertAllAccountedFor(t *testing.T, peer inetaddr.Addr, seen *atomic.Int64, stats func() dgram.Stats) {
	var senders []*dgram.Socket
	sent := 0
	for range 8 {
		sender := listenWith(t, "127.0.0.1:0", dgram.Config{NoOffload: true})
		senders = append(senders, sender)
		sendAll(t, sender, newBatch(500, 100, to(peer)))
		sent += 500
	}
	settled := func() bool { s := stats(); return s.Received+s.KernelDropped == int64(sent) }
	for _, sender := range senders {
		wait.Until(t, settled)
		send(t, sender, "last", to(peer))
		sent++
	}
	wait.Until(t, func() bool { return settled() && seen.Load() >= int64(sent) })
	assert.EqualValues(t, sent, seen.Load())
	assert.Positive(t, stats().KernelDropped)
}

func TestConcurrentReceiversShareTheDrops(t *testing.T) {
	s := listenWith(t, "127.0.0.1:0", dgram.Config{ReportDrops: true, ReceiveBuffer: 4096})
	var seen atomic.Int64
	var receivers sync.WaitGroup
	ctx := wait.Context(t)
	for size := range 3 {
		receivers.Go(func() {
			batch := newBatch(1+size, 100, dgram.Header{})
			for n, err := 0, error(nil); err == nil; n, err = s.ReceiveBatch(ctx, batch) {
				for _, d := range batch[:n] {
					seen.Add(1 + int64(d.DropsBefore))
				}
			}
		})
	}
	defer receivers.Wait()
	defer func() { assert.NoError(t, s.Close()) }()
	assertAllAccountedFor(t, s.Addr(), &seen, s.Stats)
}

func TestEveryEndpointReports(t *testing.T) {
	eachBackend(t, func(t *testing.T, engine *svc.Engine) {
		cfg := reportAll
		cfg.ReceiveBuffer = 4096
		var seen atomic.Int64
		handler := testHandler{onInput: func(_ *dgram.Endpoint, b *msgblock.Block, h dgram.Header) error {
			b.Release()
			assert.Positive(t, h.Timestamp)
			seen.Add(1 + int64(h.DropsBefore))
			return nil
		}}
		server := handler.serve(t, engine, listenWith(t, "127.0.0.1:0", cfg), dgram.ServerConfig{})
		assertAllAccountedFor(t, server.Addr(), &seen, server.Stats)
	})
}

func TestMulticastReports(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		cfg := reportAll
		cfg.ReceiveBuffer = 4096
		m, sender := joined(t, dgram.MulticastConfig{Config: cfg}, f.group, "a1"), multicastSender(t, "a0")
		sent := overflow(t, sender, f.group)
		wait.Until(t, func() bool {
			_, _, _ = m.TryReceive(nil) // the counts tell what it did
			return m.Stats().Received+m.Stats().KernelDropped == int64(sent)
		})
		if f.group.IP().Is6() {
			// The kernel attaches the count to this datagram, which the socket then skips.
			other := joined(t, dgram.MulticastConfig{}, f.group, "b1")
			send(t, multicastSender(t, "b0"), "elsewhere", to(f.group))
			expect(t, other.Socket, "elsewhere")
		}
		send(t, sender, "next", marked(f.group, 0xb9))
		h := expect(t, m.Socket, "next")
		assert.Positive(t, h.DropsBefore)
		assert.EqualValues(t, m.Stats().KernelDropped, h.DropsBefore)
		assert.EqualValues(t, 0xb9, h.TrafficClass)
		assert.WithinDuration(t, time.Now(), time.Unix(0, h.Timestamp), wait.Limit)
	})
}

// captureDepartures returns a function that gives the index of the interface on which
// the next packet that ends with text left.
func captureDepartures(t *testing.T) func(text string) int {
	all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, int(all))
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, unix.Close(fd)) })
	return func(text string) (index int) {
		p := make([]byte, 2000)
		wait.Until(t, func() bool {
			for {
				n, from, err := unix.Recvfrom(fd, p, unix.MSG_DONTWAIT)
				if err != nil {
					return false
				}
				if link, ok := from.(*unix.SockaddrLinklayer); ok && link.Pkttype == unix.PACKET_OUTGOING && bytes.HasSuffix(p[:n], []byte(text)) {
					index = link.Ifindex
					return true
				}
			}
		})
		return index
	}
}

func TestUseInterface(t *testing.T) {
	onLAN(t, func(t *testing.T) {
		// Both interfaces lead to each peer. For the last, b0's route is the worse.
		v4, v6, v6Unequal := addr("203.0.113.9:9"), addr("[2001:db8:c::9]:9"), addr("[2001:db8:d::9]:9")
		for peer, metric := range map[inetaddr.Addr]int{v4: 2, v6: 1, v6Unequal: 2} {
			netns.IP(t, fmt.Sprintf("route add %v dev a0 metric 1", peer.IP()),
				fmt.Sprintf("route append %v dev b0 metric %d", peer.IP(), metric),
				fmt.Sprintf("neighbour add %v dev a0 lladdr 02:00:00:00:00:09", peer.IP()),
				fmt.Sprintf("neighbour add %v dev b0 lladdr 02:00:00:00:00:09", peer.IP()))
		}
		a0, b0, departure := indexOf(t, "a0"), indexOf(t, "b0"), captureDepartures(t)
		check := func(name string, s *dgram.Socket, peer inetaddr.Addr) {
			chosen := dgram.Header{Peer: peer, Interface: b0, UseInterface: true}
			asReceived := dgram.Header{Peer: peer, Interface: b0}
			sendAll(t, s, []dgram.Datagram{
				{Header: asReceived, Data: []byte("first")},
				{Header: chosen, Data: []byte("other")},
				{Header: asReceived, Data: []byte("third")},
			})
			assert.Equal(t, []int{a0, b0, a0}, []int{departure("first"), departure("other"), departure("third")}, name)
			for _, chosen.Interface = range []int{9999, -1, math.MaxInt} {
				assert.ErrorIs(t, s.TrySend(nil, chosen), dgram.ErrNoInterface, name)
			}
		}
		for name, open := range paths {
			check(name+" IPv4", open(t, "0.0.0.0:0"), v4)
			check(name+" bound IPv4", open(t, "192.0.2.1:0"), v4)
			check(name+" dual-stack", open(t, ":0"), v4)
			check(name+" IPv6", open(t, ":0"), v6Unequal)
			check(name+" bound IPv6", open(t, "[2001:db8:a::1]:0"), v6)
		}
		check("connected IPv4", dial(t, v4), v4)
		check("connected IPv6", dial(t, v6), v6)

		h := dgram.Header{Peer: v6Unequal, Interface: b0, UseInterface: true}
		assert.ErrorIs(t, listen(t, "[2001:db8:a::1]:0").TrySend(nil, h), dgram.ErrNoInterface)
		h.Local = ip("2001:db8:a::1")
		assert.ErrorIs(t, listen(t, ":0").TrySend(nil, h), dgram.ErrNoInterface)
	})
}
