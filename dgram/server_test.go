//go:build linux || windows

package dgram_test

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func TestPortStillBound(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		eachBackend(t, func(t *testing.T, engine *svc.Engine) {
			client := listen(t, "127.0.0.1:0")
			for i := range testenv.Size(200) {
				socket := listen(t, "127.0.0.1:5000")
				if i%4 == 0 {
					send(t, client, "plain", to(socket.Addr()))
					expect(t, socket, "plain")
					require.NoError(t, socket.Close())
					continue
				}
				server := new(testHandler).serve(t, engine, socket, dgram.ServerConfig{})
				if i%4 > 1 {
					send(t, client, "served", to(server.Addr()))
					expect(t, client, "served")
				}
				if i%4 < 3 {
					require.NoError(t, server.Close())
				}
				require.NoError(t, server.Shutdown(wait.Context(t)))
			}
		})
	})
}

func TestSeveralLoopsDoNotLetASecondServerIn(t *testing.T) {
	server := new(testHandler).serve(t, startEngine(t, svc.Config{Loops: 3}), listen(t, "127.0.0.1:0"), dgram.ServerConfig{})
	_, err := dgram.Listen(server.Addr(), dgram.Config{})
	assert.ErrorIs(t, err, syscall.EADDRINUSE)
}

func TestSpinning(t *testing.T) {
	eachBackend(t, func(t *testing.T, engine *svc.Engine) {
		var echo testHandler
		client := dial(t, echo.serve(t, engine, listen(t, "127.0.0.1:0"), dgram.ServerConfig{}).Addr())
		send(t, client, "", dgram.Header{})
		expect(t, client, "")

		t.Run("after an ICMP error", func(t *testing.T) {
			testenv.SkipOnWine(t, wineLosesICMPErrors)
			var refused testHandler
			refused.serve(t, engine, dial(t, refusingPort(t).Addr()), oneLoop)
			require.NoError(t, wait.For(t, refused.opened).Send(nil, dgram.Header{}))
			require.ErrorIs(t, wait.For(t, refused.errors), syscall.ECONNREFUSED)
			assertIdle(t)
		})

		// The watch on a context that has ended must not keep waking the next receiver.
		ctx, cancel := context.WithCancel(t.Context())
		cancelled := receiveInBackground(ctx, client)
		wait.Until(t, client.Parked)
		cancel()
		require.ErrorIs(t, wait.For(t, cancelled), context.Canceled)
		waiting := receiveInBackground(context.Background(), client)

		assertIdle(t)
		send(t, client, "", dgram.Header{})
		require.NoError(t, wait.For(t, waiting))
	})
}

func TestEngineCloseEndsTheServer(t *testing.T) {
	eachBackend(t, func(t *testing.T, engine *svc.Engine) {
		var s testHandler
		server := s.serve(t, engine, listen(t, "127.0.0.1:0"), oneLoop)
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		require.ErrorIs(t, server.Wait(ended), context.Canceled)
		require.NoError(t, engine.Close())
		awaitStop(t, server)
		require.NoError(t, server.Wait(ended))
		require.NoError(t, wait.For(t, s.causes))
		assert.ErrorIs(t, wait.For(t, s.opened).Send(msgblock.New(1), to(server.Addr())), dgram.ErrClosed)
	})
}

func TestStoppingFromInsideEveryCallback(t *testing.T) {
	for _, callback := range []string{"open", "input", "error", "close"} {
		t.Run(callback, func(t *testing.T) {
			eachBackend(t, func(t *testing.T, engine *svc.Engine) {
				socket, client := listen(t, "127.0.0.1:0"), listen(t, "127.0.0.1:0")
				stop := func(e *dgram.Endpoint) {
					_ = e.Send(nil, to(client.Addr()))
					assert.NoError(t, errors.Join(e.Server().Close(), socket.Close(), engine.Close()))
				}
				var s testHandler
				var inputs atomic.Int32
				s.onInput = func(e *dgram.Endpoint, b *msgblock.Block, _ dgram.Header) error {
					b.Release()
					inputs.Add(1)
					switch callback {
					case "input":
						stop(e)
					case "error":
						return io.ErrNoProgress
					case "close":
						return e.Server().Close()
					}
					return nil
				}
				if s.onOther = stop; callback == "open" {
					s.onOpen = func(e *dgram.Endpoint) error { stop(e); return nil }
				}
				sendAll(t, client, newBatch(5, 1, to(socket.Addr())))
				awaitStop(t, s.serve(t, engine, socket, oneLoop))
				assert.LessOrEqual(t, inputs.Load(), int32(1), "input came after Close")
				assert.Len(t, s.causes, 1)
			})
		})
	}
}

func TestFailedServesLeakNothing(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		engine, stopped := startEngine(t, svc.Config{Loops: 3}), startEngine(t, svc.Config{Loops: 3})
		require.NoError(t, stopped.Shutdown(wait.Context(t)))
		served, closed := listen(t, "127.0.0.1:0"), listen(t, "127.0.0.1:0")
		new(testHandler).serve(t, engine, served, oneLoop)
		require.NoError(t, closed.Close())
		serve := func(engine *svc.Engine, s *dgram.Socket, h dgram.Handler, cfg dgram.ServerConfig) error {
			_, err := dgram.Serve(engine, s, func() dgram.Handler { return h }, cfg)
			return err
		}
		var cfg dgram.ServerConfig
		base, before := dgram.BaseHandler{}, leakcheck.Descriptors()
		assert.ErrorIs(t, serve(stopped, listen(t, ":0"), base, cfg), svc.ErrStopped)
		assert.ErrorContains(t, serve(engine, listen(t, ":0"), nil, cfg), "no handler")
		assert.ErrorContains(t, serve(engine, listen(t, ":0"), base, dgram.ServerConfig{DatagramLimit: -1}), "DatagramLimit:-1")
		assert.ErrorIs(t, serve(engine, closed, base, cfg), dgram.ErrClosed)
		assert.ErrorIs(t, serve(engine, dgram.NewMulticast(dgram.MulticastConfig{}).Socket, base, cfg), dgram.ErrNotOpen)
		assert.ErrorIs(t, serve(engine, served, base, cfg), dgram.ErrServed)
		assert.Equal(t, before, leakcheck.Descriptors())
	})
}

func TestServeEndsWaitingReceives(t *testing.T) {
	engine := startEngine(t, svc.Config{})
	for round := range testenv.Size(50) {
		socket := listen(t, "127.0.0.1:0")
		first, second := receiveInBackground(wait.Context(t), socket), receiveInBackground(wait.Context(t), socket)
		if round == 0 { // the others race with the start of the wait
			wait.Until(t, socket.Parked)
		}
		new(testHandler).serve(t, engine, socket, oneLoop)
		require.ErrorIs(t, wait.For(t, first), dgram.ErrServed)
		require.ErrorIs(t, wait.For(t, second), dgram.ErrServed)
	}
}

func TestDrainFromACallbackSendsTheReplyAndClosesDone(t *testing.T) {
	eachBackend(t, func(t *testing.T, engine *svc.Engine) {
		h := &testHandler{onInput: func(e *dgram.Endpoint, b *msgblock.Block, header dgram.Header) error {
			defer e.Server().Drain()
			return e.Send(b, header)
		}}
		server, client := h.serve(t, engine, listen(t, "127.0.0.1:0"), oneLoop), listen(t, "127.0.0.1:0")
		select {
		case <-server.Done():
			t.Fatal("done while it serves")
		default:
		}
		send(t, client, "last", to(server.Addr()))
		wait.For(t, server.Done())
		require.Len(t, h.causes, 1)
		assert.NoError(t, <-h.causes)
		expect(t, client, "last")
	})
}
