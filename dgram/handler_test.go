//go:build linux || windows

package dgram_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

// testHandler is a handler that echoes unless told otherwise, and records the rest.
type testHandler struct {
	dgram.BaseHandler
	onOpen  func(*dgram.Endpoint) error
	onInput func(*dgram.Endpoint, *msgblock.Block, dgram.Header) error
	onOther func(*dgram.Endpoint) // called from HandleError and HandleClose

	opened         chan *dgram.Endpoint
	errors, causes chan error
}

func (s *testHandler) HandleOpen(e *dgram.Endpoint) error {
	s.opened <- e
	if s.onOpen == nil {
		return nil
	}
	return s.onOpen(e)
}

func (s *testHandler) HandleInput(e *dgram.Endpoint, b *msgblock.Block, h dgram.Header) error {
	if s.onInput == nil {
		return e.Send(b, h)
	}
	return s.onInput(e, b, h)
}

func (s *testHandler) HandleError(e *dgram.Endpoint, err error) { s.record(e, s.errors, err) }
func (s *testHandler) HandleClose(e *dgram.Endpoint, err error) { s.record(e, s.causes, err) }

func (s *testHandler) record(e *dgram.Endpoint, into chan error, err error) {
	into <- err
	if s.onOther != nil {
		s.onOther(e)
	}
}

func (s *testHandler) serve(t testing.TB, engine *svc.Engine, socket *dgram.Socket, cfg dgram.ServerConfig) *dgram.Server {
	t.Helper()
	s.opened, s.errors, s.causes = make(chan *dgram.Endpoint, 8), make(chan error, 100), make(chan error, 8)
	server, err := dgram.Serve(engine, socket, func() dgram.Handler { return s }, cfg)
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, server.Close())
		awaitStop(t, server)
	})
	return server
}

var oneLoop = dgram.ServerConfig{Loops: 1}

func startEngine(t testing.TB, cfg svc.Config) *svc.Engine {
	engine, err := svc.Start(cfg)
	if err != nil && cfg.Backend == svc.URing {
		testenv.Missing(t, err.Error())
	}
	require.NoError(t, err)
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), wait.Limit)
		defer cancel()
		assert.NoError(t, errors.Join(engine.Close(), engine.Wait(ctx)))
	})
	return engine
}

// awaitStop also serves in a cleanup, where the test's own context has ended.
func awaitStop(t testing.TB, server *dgram.Server) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), wait.Limit)
	defer cancel()
	require.NoError(t, server.Wait(ctx))
}

func eachBackend(t *testing.T, test func(t *testing.T, engine *svc.Engine)) {
	for _, backend := range enginetest.Backends() {
		t.Run(fmt.Sprint(backend), func(t *testing.T) { test(t, startEngine(t, svc.Config{Backend: backend, Loops: 3})) })
	}
}

func TestEveryLoopServesAndEachSenderKeepsItsOrder(t *testing.T) {
	eachBackend(t, func(t *testing.T, engine *svc.Engine) {
		var loops sync.Map
		s := testHandler{onInput: func(e *dgram.Endpoint, b *msgblock.Block, h dgram.Header) error {
			loops.Store(e.Loop(), true)
			return e.Send(b, h)
		}}
		server := s.serve(t, engine, listen(t, "127.0.0.1:0"), dgram.ServerConfig{})
		batch := slices.Concat(newBatch(70, 20, dgram.Header{}), newBatch(2, 0, dgram.Header{}), newBatch(1, 65507, dgram.Header{}))
		const clients = 50
		for range clients {
			client := dial(t, server.Addr())
			sendAll(t, client, batch)
			expectAll(t, client, batch)
		}
		used := slices.DeleteFunc(slices.Clone(engine.Loops()), func(loop *svc.Loop) bool { _, ok := loops.Load(loop); return !ok })
		assert.Len(t, used, endpointsOn(3))
		require.NoError(t, server.Shutdown(wait.Context(t)))
		total := int64(clients * len(batch))
		assert.Equal(t, dgram.Stats{Received: total, Sent: total}, server.Stats())
		require.Len(t, s.causes, endpointsOn(3))
		for range endpointsOn(3) {
			assert.NoError(t, <-s.causes)
		}
	})
}

func TestServerRepliesFromTheAddressAskedAndHandlesBroadcastsOnce(t *testing.T) {
	testenv.SkipOnWine(t, wineIgnoresSource)
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		eachBackend(t, func(t *testing.T, engine *svc.Engine) {
			server := new(testHandler).serve(t, engine, listen(t, ":0"), dgram.ServerConfig{})
			port := server.Addr().Port()
			// Loopback has no cable whose other end would get a second copy.
			client := listenWith(t, ":0", dgram.Config{Broadcast: true})
			send(t, client, "all", to(addr("127.255.255.255:0").WithPort(port)))
			expect(t, client, "all")
			for _, asked := range []string{"127.0.0.9:0", "198.51.100.2:0", "[2001:db8:b::2]:0"} {
				peer := addr(asked).WithPort(port)
				send(t, client, "one", to(peer))
				assert.Equal(t, peer, expect(t, client, "one").Peer)
			}
			require.NoError(t, server.Shutdown(wait.Context(t)))
			assert.EqualValues(t, 4, server.Stats().Received)
		})
	})
}

func TestServedMulticastStillJoinsAndLeaves(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		eachBackend(t, func(t *testing.T, engine *svc.Engine) {
			m, client := joined(t, dgram.MulticastConfig{}, f.group, "a1"), multicastSender(t, "a0")
			server := new(testHandler).serve(t, engine, m.Socket, dgram.ServerConfig{})
			require.NoError(t, errors.Join(m.Join(f.other, "a1"), m.Leave(f.group, "a1")))
			send(t, client, "left", to(f.group))
			send(t, client, "joined", to(f.other))
			expect(t, client, "joined")
			require.NoError(t, m.Close())
			awaitStop(t, server)
			assert.Empty(t, kernelMemberships(t, f.other))
		})
	})
}

func TestErrorsAndPanicsCostOneDatagram(t *testing.T) {
	var logged bytes.Buffer
	engine := startEngine(t, svc.Config{Logger: slog.New(slog.NewTextHandler(&logged, nil))})
	s := testHandler{
		onInput: func(e *dgram.Endpoint, b *msgblock.Block, h dgram.Header) error {
			defer b.Release()
			switch string(b.Bytes()) {
			case "panic":
				panic("in input")
			case "error":
				return io.ErrNoProgress
			}
			return e.Send(b.Duplicate(), h)
		},
		onOther: func(*dgram.Endpoint) { panic("in another callback") },
	}
	server := s.serve(t, engine, listen(t, "127.0.0.1:0"), oneLoop)
	client := dial(t, server.Addr())
	sendAll(t, client, []dgram.Datagram{{Data: []byte("panic")}, {Data: []byte("error")}, {Data: []byte("alive")}})
	expect(t, client, "alive")
	var panicked *reactor.PanicError
	require.ErrorAs(t, wait.For(t, s.errors), &panicked)
	assert.Equal(t, "in input", panicked.Value)
	require.ErrorIs(t, wait.For(t, s.errors), io.ErrNoProgress)
	require.NoError(t, server.Shutdown(wait.Context(t)))
	assert.Equal(t, 4, strings.Count(logged.String(), "callback panicked"))
	assert.Contains(t, logged.String(), "handler_test.go")
}

type refuser struct{ dgram.BaseHandler }

func (r refuser) HandleInput(e *dgram.Endpoint, b *msgblock.Block, h dgram.Header) error {
	return errors.Join(r.BaseHandler.HandleInput(e, b, h), io.ErrNoProgress)
}

func TestBaseHandlerLogsErrorsAtDebugLevel(t *testing.T) {
	var logged bytes.Buffer
	engine := startEngine(t, svc.Config{Logger: slog.New(slog.NewTextHandler(&logged, &slog.HandlerOptions{Level: slog.LevelDebug}))})
	server, err := dgram.Serve(engine, listen(t, "127.0.0.1:0"), func() dgram.Handler { return refuser{} }, dgram.ServerConfig{})
	require.NoError(t, err)
	send(t, dial(t, server.Addr()), "x", dgram.Header{})
	wait.Until(t, func() bool { return server.Stats().Received == 1 })
	require.NoError(t, engine.Shutdown(wait.Context(t)))
	assert.Contains(t, logged.String(), fmt.Sprintf(`DEBUG msg="datagram failed" addr=%v error=%q`, server.Addr(), io.ErrNoProgress))
}

func TestErrorFromOpenClosesTheServer(t *testing.T) {
	eachBackend(t, func(t *testing.T, engine *svc.Engine) {
		s := testHandler{onOpen: func(*dgram.Endpoint) error { return io.ErrNoProgress }}
		awaitStop(t, s.serve(t, engine, listen(t, "127.0.0.1:0"), dgram.ServerConfig{}))
		assert.Len(t, s.causes, len(s.opened))
		assert.ErrorIs(t, wait.For(t, s.causes), io.ErrNoProgress)
	})
}

func TestKeptBlocksAndDatagramsReadAheadSurvive(t *testing.T) {
	eachBackend(t, func(t *testing.T, engine *svc.Engine) {
		socket, batch := listen(t, "127.0.0.1:0"), newBatch(60, 50, dgram.Header{})
		client, room := dial(t, socket.Addr()), newBatch(2, 50, dgram.Header{})
		_, err := socket.TryReceiveBatch(room)
		require.ErrorIs(t, err, dgram.ErrWouldBlock)
		sendAll(t, client, batch)
		n, err := socket.ReceiveBatch(wait.Context(t), room)
		require.NoError(t, err)

		kept := make(chan *msgblock.Block, 200)
		s := testHandler{onInput: func(_ *dgram.Endpoint, b *msgblock.Block, _ dgram.Header) error { kept <- b; return nil }}
		s.serve(t, engine, socket, oneLoop)
		wait.Until(t, func() bool { return len(kept) == len(batch)-n })
		later := newBatch(60, 40, dgram.Header{})
		sendAll(t, client, later)
		wait.Until(t, func() bool { return len(kept) == 2*len(batch)-n })
		for _, d := range slices.Concat(batch[n:], later) {
			b := <-kept
			assert.Equal(t, d.Data, b.Bytes())
			b.Release()
		}
		_, _, err = socket.TryReceive(nil)
		assert.ErrorIs(t, err, dgram.ErrServed)
	})
}

func TestICMPErrorDoesNotEndAConnectedServer(t *testing.T) {
	testenv.SkipOnWine(t, wineLosesICMPErrors)
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		eachBackend(t, func(t *testing.T, engine *svc.Engine) {
			s := testHandler{onOpen: func(e *dgram.Endpoint) error { return e.Send(nil, dgram.Header{}) }}
			server := s.serve(t, engine, dial(t, addr("127.0.0.1:5000")), dgram.ServerConfig{})
			require.ErrorIs(t, wait.For(t, s.errors), syscall.ECONNREFUSED)
			peer := listen(t, "127.0.0.1:5000")
			send(t, peer, "now", to(server.Addr()))
			expect(t, peer, "now")
		})
	})
}
