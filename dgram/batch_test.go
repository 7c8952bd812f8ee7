//go:build linux || windows

package dgram_test

import (
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/wait"
)

func TestBatchesKeepTheirBoundaries(t *testing.T) {
	sizes := rapid.SampledFrom([]int{0, 1, 99, 100, 101, 512, 1400})
	for from, openSender := range paths {
		for into, openReceiver := range paths {
			t.Run(from+" to "+into, func(t *testing.T) {
				sender := openSender(t, "127.0.0.1:0")
				receivers := []*dgram.Socket{openReceiver(t, "127.0.0.1:0"), openReceiver(t, "127.0.0.1:0")}
				ctx, room := wait.Context(t), newBatch(40, 1400, dgram.Header{})
				rapid.Check(t, func(r *rapid.T) {
					var batch []dgram.Datagram
					for range rapid.IntRange(1, 6).Draw(r, "runs") {
						peer := receivers[rapid.IntRange(0, 1).Draw(r, "receiver")].Addr()
						batch = append(batch, newBatch(rapid.IntRange(1, 12).Draw(r, "count"), sizes.Draw(r, "size"), to(peer))...)
					}
					_, err := sender.SendBatch(ctx, batch)
					require.NoError(r, err)
					for _, s := range receivers {
						want := slices.DeleteFunc(slices.Clone(batch), func(d dgram.Datagram) bool { return d.Peer != s.Addr() })
						for len(want) > 0 {
							n, err := s.ReceiveBatch(ctx, room[:rapid.IntRange(1, len(room)).Draw(r, "room")])
							require.NoError(r, err)
							for i, d := range room[:n] {
								require.Equal(r, want[i].Data, d.Data)
								require.Equal(r, sender.Addr(), d.Peer)
							}
							want = want[n:]
						}
					}
				})
			})
		}
	}
}

func TestRunsBeyondTheKernelsLimitsAreDivided(t *testing.T) {
	eachLoopback(t, func(t *testing.T, a, b *dgram.Socket) {
		for count, size := range map[int]int{150: 1, 3: 30000, 2: 40000} {
			batch := newBatch(count, size, to(b.Addr()))
			sendAll(t, a, batch)
			expectAll(t, b, batch)
		}
	})
}

func TestBatchStopsAtTheDatagramThatFails(t *testing.T) {
	eachLoopback(t, func(t *testing.T, a, b *dgram.Socket) {
		batch := newBatch(80, 10, to(b.Addr()))
		batch[70].Data = make([]byte, 70000)
		n, err := a.SendBatch(wait.Context(t), batch)
		require.ErrorIs(t, err, dgram.ErrTooLarge)
		require.Equal(t, 70, n)
		expectAll(t, b, batch[:n])
		expectNothing(t, b)
	})
}

func TestKernelsErrorInMidBatchIsNotLost(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		eachPath(t, func(t *testing.T, open opener) {
			s := open(t, "0.0.0.0:0")
			batch := newBatch(5, 10, to(addr("127.0.0.1:0").WithPort(s.Addr().Port())))
			batch[3].Peer = addr("203.0.113.1:9")
			n, err := s.TrySendBatch(batch)
			require.ErrorIs(t, err, syscall.ENETUNREACH)
			assert.ErrorContains(t, err, "203.0.113.1:9")
			assert.Equal(t, 3, n)
		})
	})
}

func TestRunsOnACableWithinAndAboveItsMTU(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		for _, group := range []inetaddr.Addr{addr("239.1.1.1:5000"), addr("[ff15::1]:5000")} {
			near, far := multicast(t, dgram.MulticastConfig{}), multicast(t, dgram.MulticastConfig{})
			require.NoError(t, near.Open(group, "a0"))
			require.NoError(t, far.Join(group, "a1"))
			for _, size := range []int{1000, 3000, 1000} {
				batch := newBatch(8, size, dgram.Header{})
				sendAll(t, near.Socket, batch)
				expectAll(t, far.Socket, batch)
			}
		}
	})
}

func TestEmptyBatchesDoNothing(t *testing.T) {
	s := listen(t, "127.0.0.1:0")
	sendAll(t, s, nil)
	n, err := s.ReceiveBatch(wait.Context(t), nil)
	require.NoError(t, err)
	assert.Zero(t, n)
}
