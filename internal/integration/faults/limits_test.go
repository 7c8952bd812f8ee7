package faults

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

func TestSendQueueLimit(t *testing.T) {
	eachBackend(t, svc.Config{}, func(r rig) {
		r.run("refusal at the default", func(r rig) {
			c, p := r.pair(hooks{}, svc.ConnConfig{})
			piece := newSequence(0).block(period) // so that its repeats continue the sequence
			defer piece.Release()
			var err error
			sent := 0
			for ; sent < 100; sent++ {
				if err = c.Send(piece.Duplicate()); err != nil {
					break
				}
			}
			require.ErrorIs(r, err, svc.ErrSendLimit)
			require.ErrorContains(r, err, p.LocalAddr().String())
			require.GreaterOrEqual(r, sent, 64)
			require.LessOrEqual(r, c.Queued(), int64(64*mib))

			require.NoError(r, newSequence(0).expect(p, sent*period))
			require.NoError(r, errors.Join(c.Send(newSequence(1).block(10)), c.Close()))
			require.NoError(r, newSequence(1).expectLast(p, 10), "nothing of the refused block may be sent")
		})
		r.run("linear cost", func(r rig) {
			testenv.SkipIfShort(r, "it compares two heavy loads")
			const size = 300
			s := r.serve(hooks{}, svc.ConnConfig{})
			stagetest.Linear(r, 3000, func(n int) {
				c, p := s.pair()
				r.limitSendBuffer(c, 64*kib)
				output := newSequence(0)
				for range n {
					require.NoError(r, c.Send(output.block(size)))
				}
				require.NoError(r, newSequence(0).expect(p, n*size))
			})
		})
	})
}

func TestConnectionLimit(t *testing.T) {
	eachBackend(t, svc.Config{}, func(r rig) {
		r.run("refusal", func(r rig) {
			const limit, excess = 5, 20
			log := &logRecorder{level: slog.LevelWarn}
			r = r.withEngine(svc.Config{Logger: slog.New(log)})
			a := r.listen(enginetest.NewEcho, acceptor.Config{ConnLimit: limit})
			admitted := make([]*peer, limit)
			for i := range admitted {
				admitted[i] = r.Dial(a.Addr())
				enginetest.RoundTrip(r, admitted[i], "in")
			}
			for range excess {
				conn, err := net.Dial("tcp", a.Addr().String()) // the reset may come this early
				if err == nil {
					err = errors.Join(renewDeadline(conn), r.Peer(conn).ResetBehind(expectEOF(conn)), conn.Close())
				}
				require.ErrorIs(r, err, testenv.NetReset)
			}
			require.Equal(r, acceptor.Stats{Connections: limit, Accepted: limit, OverLimit: excess}, a.Stats())
			require.Len(r, log.records(), 1)

			admitted[0].ResetIfOpen()
			wait.Until(r, func() bool { return a.Stats().Connections < limit })
			for _, p := range append(admitted[1:], r.Dial(a.Addr())) {
				enginetest.RoundTrip(r, p, "served")
			}
		})
		r.run("linear cost", func(r rig) {
			testenv.SkipIfShort(r, "it compares two heavy loads")
			addr := r.echoServer()
			stagetest.Linear(r, 60, func(n int) {
				peers := make([]*peer, n)
				for i := range peers {
					peers[i] = r.Dial(addr)
					enginetest.RoundTrip(r, peers[i], "hello")
				}
				resetAll(r, peers)
			})
		})
	})
}

func resetAll(r rig, peers []*peer) {
	for _, p := range peers {
		p.ResetIfOpen()
	}
	r.awaitConnections(0)
}

// stallHandshake sends hello, and returns once the server has begun to answer.
func (r rig) stallHandshake(addr inetaddr.Addr, hello []byte) *peer {
	p := r.withoutTLS().Dial(addr)
	require.NoError(r, errors.Join(errorOf(p.Write(hello)), errorOf(p.Read(make([]byte, 1)))))
	return p
}

func TestHandshakeLimit(t *testing.T) {
	longTimeout := acceptor.Config{Conn: svc.ConnConfig{OpenTimeout: time.Hour}}
	eachBackend(t, svc.Config{}, func(r rig) {
		r = r.withTLS()
		hello := r.clientHello()
		r.run("refusal", func(r rig) {
			const limit, excess = 4, 6
			log := &logRecorder{level: slog.LevelDebug}
			r = r.withEngine(svc.Config{HandshakeLimit: limit, Logger: slog.New(log)})
			addr := r.listen(enginetest.NewEcho, longTimeout).Addr()
			established := r.Dial(addr)
			enginetest.RoundTrip(r, established, "before")
			var stalled []*peer
			for i := range limit + excess {
				if stalled = append(stalled, r.stallHandshake(addr, hello)); i >= limit {
					requireDropped(r, stalled[i-limit])
				}
				require.EqualValues(r, min(i+1, limit), r.Engine.Stats().Handshakes)
			}
			r.awaitConnections(1 + limit)
			require.Equal(r, excess, log.count(svc.ErrHandshakeLimit))
			enginetest.RoundTrip(r, established, "after")
			enginetest.RoundTrip(r, r.Dial(addr), "stalling keeps nobody out")
		})
		r.run("linear cost", func(r rig) {
			testenv.SkipIfShort(r, "it compares two heavy loads")
			addr := r.listen(enginetest.NewEcho, longTimeout).Addr()
			stagetest.Linear(r, 20, func(n int) {
				before, peers := liveMemory(), make([]*peer, n)
				for i := range peers {
					peers[i] = r.stallHandshake(addr, hello)
				}
				require.EqualValues(r, n, r.Engine.Stats().Handshakes)
				require.Less(r, liveMemory()-before, int64(mib+n*100*kib))
				resetAll(r, peers)
			})
		})
	})
}

// holdLoop keeps a loop in a callback until release is called.
func holdLoop(r rig, loop *svc.Loop) (release func()) {
	entered := make(chan struct{})
	held, release := context.WithCancel(r.Context())
	require.NoError(r, loop.Post(func() {
		close(entered)
		<-held.Done()
	}))
	wait.For(r, entered)
	return release
}

func TestPostLimit(t *testing.T) {
	// fill posts n functions to a held loop, calls whenFull, and sees them run in order.
	fill := func(r rig, c servedConn, n int, whenFull func()) {
		release, next, done := holdLoop(r, c.Loop()), 0, make(chan struct{})
		for i := range n {
			require.NoError(r, c.Post(func() error {
				if i != next {
					r.Errorf("function %d ran in the place of %d", i, next)
				}
				if next++; next == n {
					close(done)
				}
				return nil
			}))
		}
		whenFull()
		release()
		wait.For(r, done)
	}
	eachBackend(t, svc.Config{}, func(r rig) {
		r.run("refusal", func(r rig) {
			const limit = 100
			r = r.withEngine(svc.Config{Loops: 1, PostLimit: limit})
			c, p := r.pair(echoing, svc.ConnConfig{})
			refused := func() { r.Error("a refused function ran") }
			for range 2 {
				fill(r, c, limit, func() {
					require.ErrorIs(r, c.Post(func() error { refused(); return nil }), reactor.ErrPostLimit)
					require.ErrorIs(r, c.Loop().Post(refused), reactor.ErrPostLimit)
					require.NoError(r, c.Send(newSequence(0).block(10)), "sending does not depend on posting")
				})
				require.NoError(r, newSequence(0).expect(p, 10))
				enginetest.RoundTrip(r, p, "unharmed")
			}
		})
		r.run("linear cost", func(r rig) {
			testenv.SkipIfShort(r, "it compares two heavy loads")
			c, _ := r.pair(hooks{}, svc.ConnConfig{})
			stagetest.Linear(r, 5000, func(n int) { fill(r, c, n, func() {}) })
		})
	})
}
