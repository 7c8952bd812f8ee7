package faults

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/svc"
)

func TestOneKillsAll(t *testing.T) {
	t.Parallel()
	allRoutes.eachTransport(t, svc.Config{Loops: 1}, func(r rig) {
		s := r.serve(hooks{answer: func(c *svc.Conn, b *msgblock.Block, send sendFunc) error {
			err := send(b) // the panic leaves this unsent, and no other peer may get it
			if c.Value() != nil {
				panic(c.Value())
			}
			return err
		}}, svc.ConnConfig{})
		third, thirdPeer := s.pair()
		resetting, resettingPeer := s.pair()
		panicking, panickingPeer := s.pair()
		r.fillSocket(resetting, newSequence(0))
		panicking.SetValue("on purpose")

		exchanged := r.background(func() error { return exchange(thirdPeer, 1, testenv.Size(4*mib)) })
		resettingPeer.ResetIfOpen()
		require.NoError(r, newSequence(0).send(panickingPeer, 1))
		require.ErrorIs(r, wait.For(r, resetting.closed), svc.ErrUnsent)
		cause, ok := errors.AsType[*svc.PanicError](wait.For(r, panicking.closed))
		require.True(r, ok)
		require.Equal(r, "on purpose", cause.Value)
		exchanged()

		enginetest.RoundTrip(r, thirdPeer, "unharmed")
		require.NoError(r, thirdPeer.CloseWrite())
		require.NoError(r, wait.For(r, third.closed))
		_, fourth := s.pair()
		enginetest.RoundTrip(r, fourth, "still accepting")
	})
}

// clientHello returns the first record of a real handshake.
func (r rig) clientHello() []byte {
	client, server := net.Pipe()
	failed := r.background(func() error {
		_ = tls.Client(client, r.ClientTLS).Handshake()
		return nil
	})
	hello := make([]byte, 16*kib)
	n, err := server.Read(hello)
	require.NoError(r, errors.Join(err, server.Close()))
	failed()
	return hello[:n]
}

// requireDropped requires the other end to close or reset the connection.
func requireDropped(r rig, p *peer) {
	r.Helper()
	_, err := io.Copy(io.Discard, p)
	require.NotErrorIs(r, err, os.ErrDeadlineExceeded)
}

func TestHandshake(t *testing.T) {
	eachBackend(t, svc.Config{}, func(r rig) {
		r = r.withTLS()
		log := &logRecorder{level: slog.LevelDebug}
		// A flood moves the ring's buffers to the heap, where they would look like a leak.
		r = r.withEngine(svc.Config{Loops: 1, Logger: slog.New(log), Ring: proactor.RingConfig{Buffers: 4}})
		var opens atomic.Int64
		listen := func(timeout time.Duration) inetaddr.Addr {
			return r.listen(func() svc.Handler { opens.Add(1); return echoing },
				acceptor.Config{Conn: svc.ConnConfig{OpenTimeout: timeout}}).Addr()
		}
		longTimeout, shortTimeout := listen(time.Hour), listen(50*time.Millisecond)
		bystander, hello := r.Dial(longTimeout), r.clientHello()
		enginetest.RoundTrip(r, bystander, "before")
		before, memory := countResources(), liveMemory()

		garbled := [][]byte{
			randomBytes[:2000],
			[]byte("GET / HTTP/1.1\r\nHost: server.test\r\n\r\n"),
			{22, 3, 1, 0xff, 0xff},                             // a record above the maximum
			{22, 3, 1, 0, 4, 1, 0xff, 0xff, 0xff},              // a message of 16 MiB
			bytes.Repeat([]byte{21, 3, 1, 0, 2, 1, 90}, 1<<20), // warnings without end
			slices.Concat(hello[:9], randomBytes[:len(hello)-9]),
			slices.Concat(hello, randomBytes, randomBytes),
		}
		for _, garbage := range garbled {
			p := r.withoutTLS().Dial(longTimeout)
			_, _ = p.Write(garbage) // the server need not read it all
			requireDropped(r, p)
			p.ResetIfOpen()
			enginetest.RoundTrip(r, bystander, "between")
		}
		wait.Until(r, func() bool { return len(log.records()) == len(garbled) })

		var abandoned []*peer
		for _, sent := range [][]byte{nil, hello[:3], hello[:len(hello)/2], hello} {
			stalled, gone := r.withoutTLS().Dial(shortTimeout), r.withoutTLS().Dial(longTimeout)
			_, _ = stalled.Write(sent) // its time may be up already
			require.NoError(r, errors.Join(errorOf(gone.Write(sent)), gone.CloseWrite()))
			abandoned = append(abandoned, stalled, gone)
		}
		// Each byte comes in time, but the whole does not.
		dripping := r.withoutTLS().Dial(shortTimeout)
		for i := 0; i < len(hello)-1 && errorOf(dripping.Write(hello[i:i+1])) == nil; i++ {
			require.Less(r, i, len(hello)-2, "a trickle held the handshake open")
			time.Sleep(10 * time.Millisecond)
		}
		for _, p := range append(abandoned, dripping) {
			requireDropped(r, p)
			p.ResetIfOpen()
		}

		r.awaitConnections(1)
		require.Equal(r, 5, log.count(svc.ErrOpenTimeout))
		require.Zero(r, r.Engine.Stats().Handshakes)
		before.requireRestored(r)
		require.Less(r, liveMemory()-memory, int64(mib))
		enginetest.RoundTrip(r, bystander, "after")
		require.EqualValues(r, 1, opens.Load())
	})
}

func TestSpinning(t *testing.T) {
	testenv.SkipIfShort(t, "it measures CPU time over real waits")
	eachBackend(t, svc.Config{}, func(r rig) {
		r.run("after a post and a timer", func(r rig) {
			c, _ := r.pair(hooks{}, svc.ConnConfig{IdleTimeout: time.Hour})
			fired := make(chan struct{})
			require.NoError(r, c.Post(func() error {
				return errorOf(c.Schedule(time.Millisecond, 0, func() error { close(fired); return nil }))
			}))
			wait.For(r, fired)
			requireIdle(r)
		})
		inputRoutes.run(r, "half a frame and half a record", func(r rig) {
			framed := svc.ConnConfig{Framing: frame.LF()}
			_, plain := r.pair(echoing, framed)
			_, secure := r.withTLS().pair(echoing, framed)
			require.NoError(r, errors.Join(
				errorOf(io.WriteString(plain, "half a ")),
				errorOf(io.WriteString(secure, "half a ")),
				errorOf(secure.TCP.Write([]byte{23, 3, 3, 1, 0, 0}))))
			requireIdle(r)
			require.NoError(r, errorOf(io.WriteString(plain, "line\n")))
			line, err := bufio.NewReader(plain).ReadString('\n')
			require.NoError(r, err)
			require.Equal(r, "half a line\n", line)
		})
		r.run("paused and then reset", func(r rig) {
			s := r.serve(hooks{open: func(c *svc.Conn) error { c.Pause(); return nil }}, svc.ConnConfig{})
			quiet, quietPeer := s.pair()
			unread, unreadPeer := s.pair()
			require.NoError(r, newSequence(0).send(unreadPeer, 1000))
			quietPeer.ResetIfOpen()
			unreadPeer.ResetIfOpen()
			requireIdle(r)
			for _, c := range []servedConn{quiet, unread} {
				c.Resume()
				require.ErrorIs(r, wait.For(r, c.closed), syscall.ECONNRESET)
			}
		})
		r.run("reset while a worker is busy", func(r rig) {
			entered, busy := make(chan struct{}), make(chan struct{})
			release := sync.OnceFunc(func() { close(busy) })
			workers := svc.NewWorkers(1, func(_ context.Context, _ *svc.Conn, b *msgblock.Block) error {
				b.Release()
				close(entered)
				<-busy
				return nil
			})
			defer func() {
				release()
				require.NoError(r, workers.Shutdown(wait.Context(r)))
			}()
			c, p := r.pair(hooks{input: workers.Submit}, svc.ConnConfig{Linger: time.Hour})
			require.NoError(r, errorOf(io.WriteString(p, "x")))
			wait.For(r, entered)
			p.ResetIfOpen()
			requireIdle(r)
			release()
			require.ErrorIs(r, wait.For(r, c.closed), syscall.ECONNRESET)
		})
		outputRoutes.run(r, "half-closed, congested and lingering", func(r rig) {
			s := r.serve(hooks{eof: keepOpen}, svc.ConnConfig{})
			for _, end := range []func(servedConn, *peer) error{
				func(_ servedConn, p *peer) error { return p.CloseWrite() },
				func(c servedConn, _ *peer) error { return c.CloseWrite() },
				func(c servedConn, p *peer) error {
					r.fillSocket(c, newSequence(0))
					return newSequence(0).send(p, 1000)
				},
				func(c servedConn, p *peer) error {
					r.fillSocket(c, newSequence(0))
					return errors.Join(p.CloseWrite(), c.Close())
				},
			} {
				require.NoError(r, end(s.pair()))
			}
			requireIdle(r)
		})
		r.run("publisher paused for a stalled member", func(r rig) {
			group := svc.NewGroup(svc.GroupConfig{Policy: svc.PauseForSlow})
			member, memberPeer := r.pair(hooks{}, svc.ConnConfig{})
			require.NoError(r, group.Join(member.Conn))
			backlog := r.fillSocket(member, newSequence(0))
			_, publisher := r.via(viaWriter).pair(publishingTo(group), svc.ConnConfig{Framing: frame.Fixed(10)})
			require.NoError(r, newSequence(1).send(publisher, 10_000))
			requireIdle(r)
			require.NoError(r, newSequence(0).expect(memberPeer, backlog))
			require.NoError(r, newSequence(1).expect(memberPeer, 10_000))
		})
		r.run("handlers hold every receive buffer", func(r rig) {
			const conns, size = 8, 32 * kib
			r = r.withEngine(svc.Config{Loops: 1, Ring: proactor.RingConfig{Buffers: 2, BufferSize: kib}})
			var held []*msgblock.Block
			var total atomic.Int64
			s := r.serve(hooks{input: func(_ *svc.Conn, b *msgblock.Block) error {
				held = append(held, b)
				total.Add(int64(b.Len()))
				return nil
			}}, svc.ConnConfig{})
			for i := range conns {
				_, p := s.pair()
				require.NoError(r, newSequence(i).send(p, size))
			}
			wait.Until(r, func() bool { return total.Load() == conns*size })
			requireIdle(r)
			r.stop()
			for _, b := range held {
				b.Release()
			}
		})
	})
}
