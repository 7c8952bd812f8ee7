//go:build linux || windows

package dgram_test

import (
	"errors"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/svc"
)

func TestControlSeesEverySocketBeforeItIsBound(t *testing.T) {
	onLAN(t, func(t *testing.T) {
		calls := 0
		cfg := dgram.Config{TTL: 7, Control: new(func(fd int) error {
			calls++
			assert.Zero(t, sock.LocalAddr(fd).Port())
			return testenv.SetOption(fd, syscall.IPPROTO_IP, syscall.IP_TTL, 9)
		})}
		assert.True(t, map[dgram.Config]bool{cfg: true}[cfg])
		s := listenWith(t, "127.0.0.1:0", cfg)
		connected, err := dgram.Dial(none, s.Addr(), cfg)
		require.NoError(t, err)
		closeAtEnd(t, connected)
		m := joined(t, dgram.MulticastConfig{Config: cfg}, addr("239.1.1.1:5000"), "a1")
		for _, s := range []*dgram.Socket{s, connected, m.Socket} {
			assert.Equal(t, 9, socketOption(t, s, syscall.IPPROTO_IP, syscall.IP_TTL))
		}
		new(testHandler).serve(t, startEngine(t, svc.Config{Loops: 3}), s, dgram.ServerConfig{})
		assert.Equal(t, 2+endpointsOn(3), calls)
	})
}

func TestFailedControlClosesTheSocket(t *testing.T) {
	var last int
	var outcome func() error
	cfg := dgram.Config{Control: new(func(fd int) error { last = fd; return outcome() })}
	assertClosed := func() {
		_, err := sock.Getsockname(last)
		assert.Error(t, err)
	}

	outcome = func() error { return errors.ErrUnsupported }
	_, err := dgram.Listen(addr("127.0.0.1:0"), cfg)
	require.ErrorIs(t, err, errors.ErrUnsupported)
	assertClosed()

	outcome = func() error { panic("in Control") }
	assert.Panics(t, func() { _, _ = dgram.Listen(addr("127.0.0.1:0"), cfg) })
	assertClosed()
}

func TestBufferSizes(t *testing.T) {
	assertSizes := func(s *dgram.Socket, wantReceive, wantSend int) {
		t.Helper()
		receive, send, err := s.BufferSizes()
		require.NoError(t, err)
		assert.Equal(t, []int{wantReceive, wantSend}, []int{receive, send})
	}
	for _, size := range []int{0, 1 << 29} {
		s := listenWith(t, "127.0.0.1:0", dgram.Config{ReceiveBuffer: size, SendBuffer: 8192})
		assertSizes(s, socketOption(t, s, syscall.SOL_SOCKET, syscall.SO_RCVBUF)/bufferFactor, 8192)
	}

	size := 40000
	s := listenWith(t, "127.0.0.1:0", dgram.Config{SendBuffer: 8192, Control: new(func(fd int) error {
		size -= 10000
		return testenv.SetOption(fd, syscall.SOL_SOCKET, syscall.SO_RCVBUF, size)
	})})
	assertSizes(s, 30000, 8192)
	new(testHandler).serve(t, startEngine(t, svc.Config{Loops: 2}), s, dgram.ServerConfig{})
	assertSizes(s, 40000-10000*endpointsOn(2), 8192)

	require.NoError(t, s.Close())
	_, _, err := s.BufferSizes()
	assert.ErrorIs(t, err, dgram.ErrClosed)
	_, _, err = multicast(t, dgram.MulticastConfig{}).BufferSizes()
	assert.ErrorIs(t, err, dgram.ErrNotOpen)
}
