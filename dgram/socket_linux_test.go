package dgram_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestOptionsReachTheKernelForBothFamilies(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		s := listenWith(t, ":0", dgram.Config{
			ReceiveBuffer: 30000, SendBuffer: 20000, TTL: 7, TrafficClass: 0x28, MulticastTTL: dgram.HostOnly, ReusePort: true,
		})
		for _, o := range [][3]int{
			{unix.SOL_SOCKET, unix.SO_RCVBUF, 60000}, {unix.SOL_SOCKET, unix.SO_SNDBUF, 40000},
			{unix.SOL_SOCKET, unix.SO_REUSEPORT, 1}, {unix.SOL_SOCKET, unix.SO_REUSEADDR, 0},
			{unix.SOL_IP, unix.IP_TTL, 7}, {unix.SOL_IPV6, unix.IPV6_UNICAST_HOPS, 7},
			{unix.SOL_IP, unix.IP_TOS, 0x28}, {unix.SOL_IPV6, unix.IPV6_TCLASS, 0x28},
			{unix.SOL_IP, unix.IP_MULTICAST_TTL, 0}, {unix.SOL_IPV6, unix.IPV6_MULTICAST_HOPS, 0},
		} {
			assert.Equal(t, o[2], socketOption(t, s, o[0], o[1]), "%v", o)
		}
	})
}

func TestKernelDropsAreCounted(t *testing.T) {
	s := listenWith(t, "127.0.0.1:0", dgram.Config{ReceiveBuffer: 4096})
	sendAll(t, dial(t, s.Addr()), newBatch(100, 1000, dgram.Header{}))
	wait.Until(t, func() bool {
		_, _, _ = s.TryReceive(nil)
		stats := s.Stats()
		return stats.Received+stats.KernelDropped == 100
	})
	require.NoError(t, s.Close())
	assert.Greater(t, s.Stats().KernelDropped, int64(80))
}

func TestRunIsCoalescedAndCutAgain(t *testing.T) {
	s := listen(t, "127.0.0.1:0")
	room := newBatch(2, 10, dgram.Header{})
	_, err := s.TryReceiveBatch(room)
	require.ErrorIs(t, err, dgram.ErrWouldBlock)
	batch := newBatch(5, 20, dgram.Header{})
	sendAll(t, dial(t, s.Addr()), batch)
	n, err := s.ReceiveBatch(wait.Context(t), room)
	require.NoError(t, err)
	if !s.ReadAhead() {
		testenv.Missing(t, "the kernel has no UDP offload")
	}
	require.Equal(t, 2, n)
	assert.Equal(t, batch[1].Data[:10], room[1].Data)
	assert.True(t, room[1].Truncated)
	assert.False(t, expect(t, s, string(batch[2].Data)).Truncated)
	expectAll(t, s, batch[3:])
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
