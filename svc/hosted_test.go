package svc_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

// A hostRig has an engine on a loop that the test's goroutine runs.
type hostRig struct {
	*rig
	loop    enginetest.UserLoop
	startOn func() (*svc.Engine, error)
}

func eachUserLoop(t *testing.T, test func(r hostRig)) {
	t.Parallel()
	cfg := svc.Config{Logger: slog.New(slog.DiscardHandler)}
	run := func(t *testing.T, loop enginetest.UserLoop, startOn func() (*svc.Engine, error)) {
		t.Cleanup(func() { _ = loop.Close() })
		engine, err := startOn()
		require.NoError(t, err)
		test(hostRig{newRig(t, engine), loop, startOn})
	}
	for _, backend := range enginetest.Backends() {
		t.Run("proactor/"+backend.String(), func(t *testing.T) {
			p, err := proactor.New(proactor.Config{Backend: backend})
			if errors.Is(err, proactor.ErrNoURing) {
				testenv.Missing(t, err.Error())
			}
			require.NoError(t, err)
			run(t, p, func() (*svc.Engine, error) { return svc.StartOn(cfg, p) })
		})
		if backend != svc.URing {
			t.Run("reactor/"+backend.String(), func(t *testing.T) {
				r, err := reactor.New(reactor.Config{Backend: reactor.Backend(backend)})
				require.NoError(t, err)
				run(t, r, func() (*svc.Engine, error) { return svc.StartOn(cfg, r) })
			})
		}
	}
}

// runUntil runs rounds until done reports true. RunOnce must return for all that can change that.
func (r hostRig) runUntil(done func() bool) {
	r.Helper()
	for !done() {
		start := time.Now()
		_, err := r.loop.RunOnce(wait.Limit)
		require.NoError(r, err)
		require.Less(r, time.Since(start), wait.Limit, "the loop was not woken")
	}
}

func (r hostRig) stopped() bool {
	select {
	case <-r.Engine.Done():
		return true
	default:
		return false
	}
}

func goroutineName() string {
	stack := make([]byte, 64)
	name, _, _ := bytes.Cut(stack[:runtime.Stack(stack, false)], []byte(" ["))
	return string(name)
}

type datagramRecorder struct {
	dgram.BaseHandler
	record func(string)
}

func (h datagramRecorder) HandleInput(_ *dgram.Endpoint, b *msgblock.Block, _ dgram.Header) error {
	h.record(consume(b))
	return nil
}

func (h datagramRecorder) HandleClose(*dgram.Endpoint, error) { h.record("udp closed") }

func TestEveryCallbackRunsOnTheGoroutineThatRunsTheLoop(t *testing.T) {
	eachUserLoop(t, func(r hostRig) {
		r.Rig = r.WithTLS()
		self, seen := goroutineName(), map[string]bool{}
		record := func(event string) {
			assert.Equal(r, self, goroutineName(), event)
			seen[event] = true
		}
		room := svc.NewGroup(svc.GroupConfig{})
		addr := r.listen(acceptor.Config{}, r.watch(&probe{
			open:  room.Join,
			input: func(c *svc.Conn, b *msgblock.Block) error { return room.Publish(c, []byte(consume(b)+" back")) },
			close: func(*svc.Conn) { record("server closed") },
		}))
		dialler, err := connector.New(r.Engine, connector.Config{TLS: r.ClientTLS})
		require.NoError(r, err)
		client := r.watch(&probe{input: func(_ *svc.Conn, b *msgblock.Block) error { record(consume(b)); return nil }})
		dialler.Begin(r.Context(), "tcp", addr.String(), client, func(c *svc.Conn, err error) {
			require.NoError(r, err)
			r.send(c, "hello")
		})
		socket, err := dgram.Listen(enginetest.Loopback, dgram.Config{})
		require.NoError(r, err)
		_, err = dgram.Serve(r.Engine, socket, func() dgram.Handler { return datagramRecorder{record: record} }, dgram.ServerConfig{})
		require.NoError(r, err)
		_, err = socket.WriteTo([]byte("datagram"), socket.Addr().UDPAddr())
		require.NoError(r, err)

		r.runUntil(func() bool { return seen["hello back"] && seen["datagram"] })
		r.Engine.Drain()
		r.runUntil(r.stopped)
		assert.True(r, seen["server closed"] && seen["udp closed"])
	})
}

func TestStoppingTheEngineLeavesTheUsersLoopRunning(t *testing.T) {
	eachUserLoop(t, func(r hostRig) {
		for range 2 {
			h := r.watch(echoing())
			p := r.Dial(r.listen(acceptor.Config{}, h))
			p.Send("ping")
			r.runUntil(func() bool { return r.Engine.Stats().BytesOut == 4 })
			p.Expect("ping")
			engineLoop := r.Engine.Loops()[0]
			require.NoError(r, r.Engine.Close())
			r.runUntil(r.stopped)
			require.ErrorIs(r, h.cause(), svc.ErrStopped)
			require.ErrorIs(r, engineLoop.Post(func() {}), reactor.ErrClosed)

			ran := false
			require.NoError(r, r.loop.Post(func() { ran = true }))
			r.runUntil(func() bool { return ran })
			var err error
			r.Engine, err = r.startOn()
			require.NoError(r, err)
		}
	})
}

func TestClosingTheUsersLoopEndsEveryConnectionWithACause(t *testing.T) {
	for name, closeLoop := range map[string]func(r hostRig){
		"between rounds": func(r hostRig) { require.NoError(r, r.loop.Close()) },
		"in a callback": func(r hostRig) {
			require.NoError(r, r.loop.Post(func() { _ = r.loop.Close() }))
			require.ErrorIs(r, r.loop.Run(wait.Context(r)), reactor.ErrClosed)
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachUserLoop(t, func(r hostRig) {
				self := goroutineName()
				onCaller := func(*svc.Conn) { assert.Equal(r, self, goroutineName()) }
				idle := r.watch(&probe{close: onCaller})
				stalled := r.watch(&probe{close: onCaller, open: func(c *svc.Conn) error { return c.Send(msgblock.Copy(flood)) }})
				idlePeer, stalledPeer := r.Dial(r.listen(acceptor.Config{}, idle)), r.Dial(r.listen(acceptor.Config{}, stalled))
				r.runUntil(func() bool { return len(idle.opened) > 0 && r.Engine.Stats().BytesOut > 0 })

				closeLoop(r)
				require.True(r, r.stopped())
				assert.ErrorIs(r, idle.cause(), svc.ErrStopped)
				assert.ErrorIs(r, stalled.cause(), svc.ErrUnsent)
				idlePeer.ExpectLast("")
				stalledPeer.ExpectReset()
				_, err := r.startOn()
				assert.ErrorIs(r, err, reactor.ErrClosed)
			})
		})
	}
}

func TestGoexitInACallbackStopsTheEngineAndNotTheUsersLoop(t *testing.T) {
	eachUserLoop(t, func(r hostRig) {
		h := r.watch(&probe{open: func(*svc.Conn) error { runtime.Goexit(); return nil }})
		r.Dial(r.listen(acceptor.Config{}, h))
		r.untilGoexit()
		r.runUntil(r.stopped)
		assert.ErrorIs(r, h.cause(), svc.ErrStopped)
	})
}

func TestStartOnRefusesWhatCannotWork(t *testing.T) {
	r, err := reactor.New(reactor.Config{})
	require.NoError(t, err)
	defer func() { _ = r.Close() }()
	_, err = svc.StartOn(svc.Config{Loops: 2}, r)
	require.ErrorContains(t, err, "belong to the caller's event loop")
	_, err = svc.StartOn[*reactor.Reactor](svc.Config{})
	require.ErrorContains(t, err, "no event loop")
	_, err = svc.StartOn(svc.Config{}, r, nil)
	require.ErrorContains(t, err, "nil event loop")
	_, err = svc.StartOn(svc.Config{}, r, r)
	require.ErrorContains(t, err, "given twice")
}

// A descriptorProbe is registered with an engine's loop.
type descriptorProbe struct {
	reactor.BaseHandler
	input, close func()
}

func (p descriptorProbe) HandleInput(int) error  { p.input(); return nil }
func (p descriptorProbe) HandleClose(int, error) { p.close() }

// registerSocket has the engine's loop watch one of a pair of sockets, and returns the other.
func (r hostRig) registerSocket(p descriptorProbe) *peer {
	fd, other := r.SocketPair()
	r.Cleanup(func() {
		_ = r.loop.Close()
		sock.Close(fd)
	})
	_, err := r.Engine.Loops()[0].RegisterFD(fd, reactor.Input, p)
	require.NoError(r, err)
	return r.Peer(other)
}

// untilGoexit runs the loop on another goroutine, which a callback must end.
func (r hostRig) untilGoexit() {
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		assert.Fail(r, "Run returned", r.loop.Run(context.Background()))
	}()
	wait.For(r, exited)
}

func TestRunOnceReturnsAfterTheCallbackOfAnEnginesRegistration(t *testing.T) {
	eachUserLoop(t, func(r hostRig) {
		calls := 0
		r.registerSocket(descriptorProbe{input: func() { calls++ }, close: func() {}}).Send("x")
		r.runUntil(func() bool { return calls >= 3 })
		assert.Equal(r, 3, calls)
	})
}

func TestGoexitInTheCallbacksOfRegistrationsLetsTheEngineStop(t *testing.T) {
	eachUserLoop(t, func(r hostRig) {
		closed := 0
		p := descriptorProbe{input: func() {}, close: func() {
			if closed++; closed == 1 {
				runtime.Goexit()
			}
		}}
		r.registerSocket(p)
		exited := false
		p.input = func() {
			if !exited {
				exited = true
				runtime.Goexit()
			}
		}
		r.registerSocket(p).Send("x")
		r.untilGoexit()
		r.untilGoexit()
		r.runUntil(r.stopped)
		assert.Equal(r, 2, closed)
	})
}

func TestClosingTheUsersLoopOutlastsGoexitInEveryHandleClose(t *testing.T) {
	eachUserLoop(t, func(r hostRig) {
		const clients = 4
		opened := 0
		for range clients {
			r.Dial(r.listen(acceptor.Config{}, &exitingHandler{opened: &opened}))
		}
		r.runUntil(func() bool { return opened == clients })
		go func() { _ = r.loop.Close() }()
		wait.For(r, r.Engine.Done())
		assert.Zero(r, r.Engine.Stats().Connections)
	})
}

type exitingHandler struct {
	svc.BaseHandler
	opened *int
}

func (h *exitingHandler) HandleOpen(*svc.Conn) error   { *h.opened++; return nil }
func (h *exitingHandler) HandleClose(*svc.Conn, error) { runtime.Goexit() }

func TestAStoppedEngineLeavesNothingOnTheUsersLoop(t *testing.T) {
	eachUserLoop(t, func(r hostRig) {
		late := r.Engine.Loops()[0].AfterFunc(time.Hour, func() {})
		r.Engine.Loops()[0].AfterFunc(time.Hour, func() {}).Reset(0, time.Nanosecond)
		require.NoError(r, r.Engine.Close())
		r.runUntil(r.stopped)
		assert.False(r, late.Cancel(), "the timer was still pending")
		ran, err := r.loop.RunOnce(0)
		require.NoError(r, err)
		assert.Zero(r, ran)
	})
}

// A connector reports a connect that the stop has ended in this way.
func TestAHoldCanPostWhenAnotherGoroutineStopsTheEngine(t *testing.T) {
	eachUserLoop(t, func(r hostRig) {
		told, goOn, posted, ran := make(chan struct{}), make(chan struct{}), make(chan error, 1), false
		_, err := r.Engine.Hold(func() {
			close(told)
			<-goOn
			posted <- r.Engine.Loops()[0].Post(func() { ran = true })
		})
		require.NoError(r, err)
		go func() { _ = r.Engine.Close() }()
		wait.For(r, told)
		_, err = r.loop.RunOnce(0)
		close(goOn)
		require.NoError(r, err)
		require.NoError(r, wait.For(r, posted))
		r.runUntil(r.stopped)
		assert.True(r, ran)
	})
}

func TestTheUsersLoopMayCloseWhileTheEngineIsBusyOrStopping(t *testing.T) {
	testenv.SkipIfShort(t, "it starts sixty engines")
	file, err := os.Create(filepath.Join(t.TempDir(), "flood"))
	require.NoError(t, err)
	t.Cleanup(func() { _ = file.Close() })
	_, err = file.Write(flood)
	require.NoError(t, err)
	for rounds := range 12 {
		t.Run(strconv.Itoa(rounds), func(t *testing.T) {
			eachUserLoop(t, func(r hostRig) {
				var opened, closed, reported atomic.Int32
				handler := func(open func(*svc.Conn) error) func() svc.Handler {
					return func() svc.Handler { return &countingHandler{open: open, opened: &opened, closed: &closed} }
				}
				sendFile := handler(func(c *svc.Conn) error { return c.SendFile(file, 0, int64(len(flood)), nil) })
				send := handler(func(c *svc.Conn) error { return c.Send(msgblock.Copy(flood)) })
				r.Dial(r.Listen(sendFile, acceptor.Config{Control: smallSendBuffer}).Addr())
				r.Dial(r.Listen(send, acceptor.Config{Control: smallSendBuffer}).Addr())
				secure := r.WithTLS()
				addr := secure.Listen(sendFile, acceptor.Config{}).Addr()
				dialler, err := connector.New(r.Engine, connector.Config{TLS: secure.ClientTLS})
				require.NoError(r, err)
				dialler.Begin(r.Context(), "tcp", addr.String(), send(), func(*svc.Conn, error) { reported.Add(1) })
				for range rounds {
					_, err := r.loop.RunOnce(time.Millisecond)
					require.NoError(r, err)
				}
				var others sync.WaitGroup
				others.Go(func() { assert.ErrorIs(r, r.loop.Run(context.Background()), reactor.ErrClosed) })
				others.Go([]func(){func() {}, r.Engine.Drain, func() { _ = r.Engine.Close() }}[rounds%3])
				others.Go(func() { _ = r.loop.Close() })
				others.Wait()
				wait.For(r, r.Engine.Done())
				assert.Equal(r, opened.Load(), closed.Load())
				assert.Zero(r, r.Engine.Stats().Connections)
				assert.Zero(r, r.Engine.Stats().Queued)
				assert.Eventually(r, func() bool { return reported.Load() == 1 }, wait.Limit, time.Millisecond)
			})
		})
	}
}

type countingHandler struct {
	svc.BaseHandler
	open           func(*svc.Conn) error
	opened, closed *atomic.Int32
}

func (h *countingHandler) HandleOpen(c *svc.Conn) error { h.opened.Add(1); return h.open(c) }
func (h *countingHandler) HandleClose(*svc.Conn, error) { h.closed.Add(1) }

func (h *countingHandler) HandleInput(_ *svc.Conn, b *msgblock.Block) error {
	b.Release()
	return nil
}
