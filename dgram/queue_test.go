//go:build linux || windows

package dgram_test

import (
	"errors"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

func TestSendsFromManyGoroutinesKeepTheirOrder(t *testing.T) {
	eachBackend(t, func(t *testing.T, engine *svc.Engine) {
		var s testHandler
		s.serve(t, engine, listen(t, "127.0.0.1:0"), oneLoop)
		e, batch := wait.For(t, s.opened), newBatch(100, 10, dgram.Header{})
		var receivers []*dgram.Socket
		var senders sync.WaitGroup
		for range 8 {
			receiver := listen(t, "127.0.0.1:0")
			receivers = append(receivers, receiver)
			senders.Go(func() {
				for _, d := range batch {
					assert.NoError(t, e.Send(msgblock.Copy(d.Data[5:]).Prepend(d.Data[:5]), to(receiver.Addr())))
				}
			})
		}
		senders.Wait()
		require.NoError(t, e.Server().Shutdown(wait.Context(t)))
		for _, receiver := range receivers {
			expectAll(t, receiver, batch)
		}
	})
}

func TestSendsRacedWithCloseAreEachRefusedSentOrCounted(t *testing.T) {
	eachBackend(t, func(t *testing.T, engine *svc.Engine) {
		sink := to(listen(t, "127.0.0.1:0").Addr())
		for round := range testenv.Size(20) {
			var s testHandler
			server := s.serve(t, engine, listen(t, "127.0.0.1:0"), oneLoop)
			e := wait.For(t, s.opened)
			var taken atomic.Int64
			var senders sync.WaitGroup
			for range 4 {
				senders.Go(func() {
					for range 125 {
						if err := e.Send(msgblock.CopyString("x"), sink); err == nil {
							taken.Add(1)
						} else {
							assert.ErrorIs(t, err, dgram.ErrClosed)
						}
						if taken.Load() > int64(round*20) {
							assert.NoError(t, server.Close())
						}
					}
				})
			}
			senders.Wait()
			awaitStop(t, server)
			stats := server.Stats()
			assert.Equal(t, taken.Load(), stats.Sent+stats.Dropped)
			assert.Equal(t, stats.Dropped > 0, errors.Is(wait.For(t, s.causes), dgram.ErrUnsent))
		}
	})
}

func TestSendWhileTheLoopTakesNoMorePosts(t *testing.T) {
	var s testHandler
	s.serve(t, startEngine(t, svc.Config{PostLimit: 1}), listen(t, "127.0.0.1:0"), oneLoop)
	e, peer, done := wait.For(t, s.opened), listen(t, "127.0.0.1:0"), make(chan error, 1)
	send(t, peer, "idle", to(e.Server().Addr()))
	expect(t, peer, "idle")
	e.Loop().AfterFunc(0, func() {
		assert.NoError(t, e.Loop().Post(func() {}))
		assert.ErrorIs(t, e.Loop().Post(func() {}), reactor.ErrPostLimit)
		done <- e.Send(msgblock.CopyString("anyway"), to(peer.Addr()))
	})
	require.NoError(t, wait.For(t, done))
	expect(t, peer, "anyway")
}

func TestQueueLimits(t *testing.T) {
	engine := startEngine(t, svc.Config{})
	for _, c := range []struct {
		name                   string
		cfg                    dgram.ServerConfig
		length, capacity, fits int
	}{
		{"default count", dgram.ServerConfig{}, 0, 0, 4096},
		{"default bytes", dgram.ServerConfig{}, 32 << 10, 32 << 10, 128},
		{"count", dgram.ServerConfig{DatagramLimit: 3}, 1, 1, 3},
		{"one above the limit", dgram.ServerConfig{SendLimit: 10}, 100, 100, 1},
		{"large buffers are not pinned", dgram.ServerConfig{SendLimit: 10}, 1, 64 << 10, 10},
	} {
		t.Run(c.name, func(t *testing.T) {
			sink, accepted := to(listen(t, "127.0.0.1:0").Addr()), make(chan int, 1)
			s := testHandler{onOpen: func(e *dgram.Endpoint) error {
				for n := range c.fits + 1 {
					b := msgblock.New(c.capacity)
					assert.NoError(t, b.AdvanceWrite(c.length))
					if err := e.Send(b, sink); err != nil {
						assert.ErrorIs(t, err, dgram.ErrSendLimit)
						accepted <- n
						break
					}
				}
				return nil
			}}
			c.cfg.Loops = 1
			server := s.serve(t, engine, listen(t, "127.0.0.1:0"), c.cfg)
			require.NoError(t, server.Shutdown(wait.Context(t)))
			assert.Equal(t, c.fits, wait.For(t, accepted))
			assert.Equal(t, dgram.Stats{Sent: int64(c.fits), Dropped: 1}, server.Stats())
		})
	}
}

func TestDatagramThatTheKernelRefusesSparesTheRest(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		var s testHandler
		server := s.serve(t, startEngine(t, svc.Config{}), listen(t, ":0"), oneLoop)
		e, peer := wait.For(t, s.opened), listen(t, "127.0.0.1:0")
		require.ErrorIs(t, e.Send(msgblock.New(1), dgram.Header{}), dgram.ErrNoPeer)
		require.ErrorIs(t, e.Send(msgblock.Copy(make([]byte, 65508)), to(peer.Addr())), dgram.ErrTooLarge)
		require.NoError(t, e.Send(msgblock.CopyString("no route"), to(addr("203.0.113.1:9"))))
		require.NoError(t, e.Send(msgblock.CopyString("next"), to(peer.Addr())))
		expect(t, peer, "next")
		require.ErrorIs(t, wait.For(t, s.errors), syscall.ENETUNREACH)
		assert.EqualValues(t, 1, server.Stats().Dropped)
	})
}

func TestEarlierICMPErrorDoesNotDropAQueuedDatagram(t *testing.T) {
	s := testHandler{onOpen: func(e *dgram.Endpoint) error {
		for i := range 65 { // one more than a system call takes
			assert.NoError(t, e.Send(msgblock.Copy(make([]byte, i)), dgram.Header{}))
		}
		return nil
	}}
	server := s.serve(t, startEngine(t, svc.Config{}), dial(t, refusingPort(t).Addr()), oneLoop)
	require.ErrorIs(t, wait.For(t, s.errors), syscall.ECONNREFUSED)
	require.NoError(t, server.Shutdown(wait.Context(t)))
	assert.Equal(t, dgram.Stats{Sent: 65}, server.Stats())
}
