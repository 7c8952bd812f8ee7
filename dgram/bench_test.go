//go:build linux

package dgram_test

import (
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/ipv4"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/svc"
)

const (
	benchSize  = 512
	benchBatch = 32
)

// A round sends benchBatch datagrams over loopback and receives them.
type round func() error

func netPair(b testing.TB) (conns [2]*net.UDPConn) {
	for i := range conns {
		var err error
		conns[i], err = net.ListenUDP("udp4", addr("127.0.0.1:0").UDPAddr())
		require.NoError(b, err)
		closeAtEnd(b, conns[i])
	}
	return conns
}

// mmsgRound is the same two system calls as a batch without offload, through
// golang.org/x/net. It shows what they alone can save.
func mmsgRound(b testing.TB) round {
	conns := netPair(b)
	from, into := ipv4.NewPacketConn(conns[0]), ipv4.NewPacketConn(conns[1])
	var out, in []ipv4.Message
	for range benchBatch {
		out = append(out, ipv4.Message{Buffers: [][]byte{make([]byte, benchSize)}, Addr: conns[1].LocalAddr()})
		in = append(in, ipv4.Message{Buffers: [][]byte{make([]byte, benchSize)}})
	}
	return func() error {
		left, err := from.WriteBatch(out, 0)
		for n := 0; left > 0 && err == nil; left -= n {
			n, err = into.ReadBatch(in, 0)
		}
		return err
	}
}

func netRound(b testing.TB) round {
	conns := netPair(b)
	p, peer := make([]byte, benchSize), conns[1].LocalAddr().(*net.UDPAddr).AddrPort()
	return oneByOne(
		func() error { _, err := conns[0].WriteToUDPAddrPort(p, peer); return err },
		func() error { _, _, err := conns[1].ReadFromUDPAddrPort(p); return err })
}

func singleRound(b testing.TB) round {
	from, into := listen(b, "127.0.0.1:0"), listen(b, "127.0.0.1:0")
	ctx, p, h := b.Context(), make([]byte, benchSize), to(into.Addr())
	return oneByOne(
		func() error { return from.Send(ctx, p, h) },
		func() error { _, _, err := into.Receive(ctx, p); return err })
}

func oneByOne(steps ...func() error) round {
	return func() error {
		for _, step := range steps {
			for range benchBatch {
				if err := step(); err != nil {
					return err
				}
			}
		}
		return nil
	}
}

func batchRound(b testing.TB, cfg dgram.Config) round {
	into := listenWith(b, "127.0.0.1:0", cfg)
	return exchange(b, listenWith(b, "127.0.0.1:0", cfg), into, into.Addr())
}

func exchange(b testing.TB, from, into *dgram.Socket, peer inetaddr.Addr) round {
	ctx, out, in := b.Context(), newBatch(benchBatch, benchSize, to(peer)), newBatch(benchBatch, benchSize, dgram.Header{})
	return func() error {
		left, err := from.SendBatch(ctx, out)
		for n := 0; left > 0 && err == nil; left -= n {
			n, err = into.ReceiveBatch(ctx, in)
		}
		return err
	}
}

// BenchmarkSendAndReceive takes turns between the ways, so that all see the same
// machine, and reports each one's time a datagram and its speed as a multiple of
// net.UDPConn's.
func BenchmarkSendAndReceive(b *testing.B) {
	ways := []struct {
		name  string
		round round
		spent time.Duration
	}{
		{name: "net", round: netRound(b)},
		{name: "xnet", round: mmsgRound(b)},
		{name: "single", round: singleRound(b)},
		{name: "batch", round: batchRound(b, dgram.Config{NoOffload: true})},
		{name: "offload", round: batchRound(b, dgram.Config{})},
	}
	const rounds = 16
	for b.Loop() {
		for i := range ways {
			start := time.Now()
			for range rounds {
				if err := ways[i].round(); err != nil {
					b.Fatal(err)
				}
			}
			ways[i].spent += time.Since(start)
		}
	}
	b.ReportMetric(0, "ns/op")
	for _, way := range ways {
		b.ReportMetric(float64(way.spent)/float64(b.N*rounds*benchBatch), way.name+"-ns")
	}
	for _, way := range ways[1:] {
		b.ReportMetric(float64(ways[0].spent)/float64(way.spent), way.name+"-x")
	}
}

// BenchmarkEcho bounces batches off a server on one loop, and off a goroutine with
// a net.UDPConn. The client is the same, and shares the machine.
func BenchmarkEcho(b *testing.B) {
	run := func(b *testing.B, server inetaddr.Addr, cfg dgram.Config) {
		client := listenWith(b, "127.0.0.1:0", cfg)
		round := exchange(b, client, client, server)
		b.ReportAllocs()
		for b.Loop() {
			if err := round(); err != nil {
				b.Fatal(err)
			}
		}
		b.ReportMetric(float64(b.Elapsed())/float64(b.N*benchBatch), "ns/datagram")
	}
	b.Run("net", func(b *testing.B) {
		conn, err := net.ListenUDP("udp4", addr("127.0.0.1:0").UDPAddr())
		require.NoError(b, err)
		ended := inBackground(func() error {
			for p := make([]byte, benchSize); ; {
				n, peer, err := conn.ReadFromUDPAddrPort(p)
				if err != nil {
					return err
				}
				_, _ = conn.WriteToUDPAddrPort(p[:n], peer)
			}
		})
		run(b, addr(conn.LocalAddr().String()), dgram.Config{NoOffload: true})
		require.NoError(b, conn.Close())
		require.ErrorIs(b, <-ended, net.ErrClosed)
	})
	for _, backend := range []svc.Backend{svc.URing, svc.Epoll} {
		for _, cfg := range []dgram.Config{{NoOffload: true}, {}} {
			b.Run(fmt.Sprintf("%v/offload=%t", backend, !cfg.NoOffload), func(b *testing.B) {
				engine := startEngine(b, svc.Config{Backend: backend, Loops: 1})
				run(b, new(testHandler).serve(b, engine, listenWith(b, "127.0.0.1:0", cfg), oneLoop).Addr(), cfg)
			})
		}
	}
}
