package dgram_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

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

func TestSendWaitsForRoomAndKeepsOrder(t *testing.T) {
	withStalledLink(t, func(t *testing.T, sender, receiver *dgram.Socket, resume func()) {
		batch := newBatch(50, 1000, to(receiver.Peer()))
		n, err := sender.TrySendBatch(batch)
		require.ErrorIs(t, err, dgram.ErrWouldBlock)
		require.Positive(t, n)

		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Millisecond)
		defer cancel()
		require.ErrorIs(t, sender.SendBlock(ctx, msgblock.CopyString("never"), to(receiver.Peer())), context.DeadlineExceeded)

		rest := inBackground(func() error { _, err := sender.SendBatch(wait.Context(t), batch[n:]); return err })
		wait.Until(t, sender.Parked)
		assertIdle(t)
		resume()
		require.NoError(t, wait.For(t, rest))
		expectAll(t, receiver, batch)
	})
}

// stalledServer returns the engine of a server that has batch queued behind a full send buffer.
func stalledServer(t *testing.T, backend svc.Backend, s *testHandler, socket *dgram.Socket, batch []dgram.Datagram) *svc.Engine {
	engine := startEngine(t, svc.Config{Backend: backend})
	server := s.serve(t, engine, socket, oneLoop)
	e := wait.For(t, s.opened)
	for _, d := range batch {
		require.NoError(t, e.Send(msgblock.Copy(d.Data), d.Header))
	}
	wait.Until(t, func() bool { return server.Stats().Sent > 0 })
	s.opened <- e
	return engine
}

func TestFullSendBufferStopsNeitherInputNorShutdown(t *testing.T) {
	for _, backend := range []svc.Backend{svc.URing, svc.Epoll, svc.Poll} {
		t.Run(fmt.Sprint(backend), func(t *testing.T) {
			t.Parallel()
			withStalledLink(t, func(t *testing.T, sender, receiver *dgram.Socket, resume func()) {
				var s testHandler
				batch := newBatch(100, 1000, to(receiver.Peer()))
				engine := stalledServer(t, backend, &s, sender, batch)
				client := dial(t, sender.Addr())
				send(t, client, "heard", dgram.Header{})
				wait.Until(t, func() bool { return sender.Stats().Received == 1 })

				stopped := inBackground(func() error { return engine.Shutdown(wait.Context(t)) })
				e := wait.For(t, s.opened)
				wait.Until(t, func() bool { return errors.Is(e.Send(nil, to(addr("127.0.0.1:9"))), dgram.ErrClosed) })
				send(t, client, "too late", dgram.Header{})
				assertIdle(t)
				resume()
				require.NoError(t, wait.For(t, stopped))
				expectAll(t, receiver, batch)
				expect(t, client, "heard")
				assert.NoError(t, wait.For(t, s.causes))
			})
		})
	}
}

func TestShutdownOutOfTimeReportsTheLoss(t *testing.T) {
	for _, stopped := range []string{"server", "engine"} {
		t.Run(stopped, func(t *testing.T) {
			withStalledLink(t, func(t *testing.T, sender, receiver *dgram.Socket, _ func()) {
				var s testHandler
				shutdown := stalledServer(t, svc.Auto, &s, sender, newBatch(100, 1000, to(receiver.Peer()))).Shutdown
				if stopped == "server" {
					shutdown = wait.For(t, s.opened).Server().Shutdown
				}
				ctx, cancel := context.WithTimeout(t.Context(), 5*time.Millisecond)
				defer cancel()
				require.ErrorIs(t, shutdown(ctx), context.DeadlineExceeded)
				cause := wait.For(t, s.causes)
				require.ErrorIs(t, cause, dgram.ErrUnsent)
				assert.EqualError(t, cause, fmt.Sprintf("%d datagrams were left unsent", 100-sender.Stats().Sent))
			})
		})
	}
}
