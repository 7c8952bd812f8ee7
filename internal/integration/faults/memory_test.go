package faults

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/task"
)

func TestRecycledMemory(t *testing.T) {
	t.Parallel()
	t.Run("handlers keep their blocks", func(t *testing.T) {
		eachTransport(t, svc.Config{}, func(r rig) {
			conns, rounds := testenv.Size(200), 5
			s := r.serve(hooks{input: func(c *svc.Conn, b *msgblock.Block) error {
				kept, _ := c.Value().([]*msgblock.Block)
				c.SetValue(append(kept, b))
				_, err := c.Write(b.Bytes()) // has the pools hand out more
				return err
			}}, svc.ConnConfig{})
			ends, peers := make([]servedConn, conns), make([]*peer, conns)
			for i := range conns {
				ends[i], peers[i] = s.pair()
			}
			require.NoError(r, concurrently(conns, func(i int) (err error) {
				output, echo := newSequence(i), newSequence(i)
				for round := 0; round < rounds && err == nil; round++ {
					err = errors.Join(output.send(peers[i], 1+37*i), echo.expect(peers[i], 1+37*i))
				}
				return err
			}))
			r.stop() // blocks outlive even the engine
			for i, c := range ends {
				input := newSequence(i)
				for _, b := range c.Value().([]*msgblock.Block) {
					require.NoError(r, input.consume(nil, b))
				}
				require.EqualValues(r, rounds*(1+37*i), input.count.Load())
			}
		})
	})
	t.Run("one block to a fast and a slow peer", func(t *testing.T) {
		eachTransport(t, svc.Config{}, func(r rig) {
			const size = 60 * kib
			s := r.serve(echoing, svc.ConnConfig{})
			fast, fastPeer := s.pair()
			slow, slowPeer := s.pair()
			backlog := r.fillSocket(slow, newSequence(0))
			b := newSequence(1).block(size)
			require.NoError(r, errors.Join(slow.Send(b.Duplicate()), fast.Send(b)))
			require.NoError(r, newSequence(1).expect(fastPeer, size))
			require.NoError(r, exchange(fastPeer, 2, 2*mib)) // reuses whatever was freed
			require.NoError(r, newSequence(0).expect(slowPeer, backlog))
			require.NoError(r, newSequence(1).expect(slowPeer, size))
		})
	})
}

// recurse calls bottom under depth frames, and reports whether the canary in each survived.
func recurse(depth int, bottom func()) bool {
	var canary [256]byte
	copy(canary[:], randomBytes[depth:])
	intact := true
	if depth == 0 {
		bottom()
	} else {
		intact = recurse(depth-1, bottom)
	}
	return intact && bytes.Equal(canary[:], randomBytes[depth:][:len(canary)])
}

func TestMovingMemory(t *testing.T) {
	testenv.SkipIfShort(t, "it forces hundreds of garbage collections")
	messageRoutes.eachTransport(t, svc.Config{}, func(r rig) {
		const conns, size, margin = 2, mib, 64
		var inputs, damaged atomic.Int64
		addr := r.listen(hooks{answer: func(_ *svc.Conn, b *msgblock.Block, send sendFunc) (err error) {
			// Only the block refers to this memory, so a write must keep it alive.
			memory := slices.Concat(randomBytes[:margin], b.Bytes(), randomBytes[:margin])
			b.Release()
			reply := msgblock.Wrap(memory[margin : len(memory)-margin])
			reply.Attach(nil, func() {
				if !bytes.HasPrefix(memory, randomBytes[:margin]) || !bytes.HasSuffix(memory, randomBytes[:margin]) {
					damaged.Add(1)
				}
				clear(memory)
			})
			// The stack grows here, and the collector shrinks it again.
			if !recurse(int(inputs.Add(1)%4)*500, func() { err = send(reply) }) {
				damaged.Add(1)
			}
			return err
		}}.handler, acceptor.Config{}).Addr()

		peers := make([]*peer, conns)
		for i := range peers {
			peers[i] = r.Dial(addr)
		}
		require.NoError(r, concurrently(conns, func(i int) error {
			sent := make(chan error, 1)
			go func() { sent <- newSequence(i).send(peers[i], size) }()
			echo := newSequence(i)
			for range 8 {
				runtime.GC()
				if err := echo.expect(peers[i], size/8); err != nil {
					return err
				}
			}
			return <-sent
		}))
		r.stop()
		require.Zero(r, damaged.Load())
	})
}

// nearWatermarks is the most memory that a stalled connection may hold: its
// queue, and what io_uring had received by the time that it was paused.
const nearWatermarks = 6 * mib

// requireBounded waits until progress stalls, and checks the growth in memory.
func requireBounded(r rig, before int64, progress func() int64) {
	r.Helper()
	wait.Until(r, func() bool { return progress() > 0 })
	awaitSteady(progress)
	grown := liveMemory() - before
	// On a busy machine a pause can pass for the stall, and garbage is then still being made.
	for retries := 10; grown >= nearWatermarks && retries > 0; retries-- {
		awaitSteady(progress)
		grown = liveMemory() - before
	}
	r.Logf("memory grew by %d KiB", grown/kib)
	require.Less(r, grown, int64(nearWatermarks))
}

func TestUnboundedMemory(t *testing.T) {
	testenv.SkipIfShort(t, "its floods must far exceed the socket buffers")
	t.Run("relay to a stalled sink", func(t *testing.T) {
		eachBackend(t, svc.Config{}, func(r rig) {
			size := testenv.Size(256 * mib)
			out, sink := r.pair(hooks{}, svc.ConnConfig{})
			var peak atomic.Int64
			_, source := r.pair(hooks{
				input: func(c *svc.Conn, b *msgblock.Block) error {
					peak.Store(max(peak.Load(), out.Queued()))
					return c.Forward(out.Conn, b)
				},
				close: func(*svc.Conn, error) { _ = out.Close() },
			}, svc.ConnConfig{})
			before, output := liveMemory(), newSequence(0)
			sent := r.background(func() error { return errors.Join(output.send(source, size), source.CloseWrite()) })
			requireBounded(r, before, output.count.Load)
			require.NoError(r, newSequence(0).expectLast(sink, size))
			sent()
			require.LessOrEqual(r, peak.Load(), int64(256*kib), "input came above the high watermark")
		})
	})
	t.Run("one-byte sends that pin large buffers", func(t *testing.T) {
		eachTransport(t, svc.Config{}, func(r rig) {
			const messages = 1000
			c, p := r.pair(hooks{}, svc.ConnConfig{HighWater: 4 * mib})
			output, ctx := newSequence(0), wait.Context(r)
			backlog := r.fillSocket(c, output)
			before := liveMemory()
			sent := r.background(func() (err error) {
				for i := 0; i < messages && err == nil; i++ {
					err = c.SendWait(ctx, inLargeBuffer(output.block(1)))
				}
				return err
			})
			requireBounded(r, before, output.count.Load)
			require.NoError(r, newSequence(0).expect(p, backlog+messages))
			sent()
		})
	})
	t.Run("short requests for long answers", func(t *testing.T) {
		messageRoutes.eachTransport(t, svc.Config{Loops: 1}, askWithoutReading)
	})
	t.Run("flood into a group with a stalled member", func(t *testing.T) {
		eachBackend(t, svc.Config{}, func(r rig) {
			for name, policy := range map[string]svc.SlowPolicy{"close": svc.CloseSlow, "drop": svc.DropForSlow, "pause": svc.PauseForSlow} {
				r.run(name, func(r rig) { floodGroup(r, policy) })
			}
		})
	})
	t.Run("large file to a stalled peer", func(t *testing.T) {
		eachTransport(t, svc.Config{}, func(r rig) {
			const size = 32 * mib
			file := tempFile(r)
			require.NoError(r, file.Truncate(size))
			c, p := r.pair(hooks{}, svc.ConnConfig{})
			before := liveMemory()
			require.NoError(r, errors.Join(c.SendFile(file, 0, size, nil), c.Close()))
			requireBounded(r, before, func() int64 { return size - c.Queued() })
			n, err := io.Copy(io.Discard, p)
			require.NoError(r, err)
			require.EqualValues(r, size, n)
		})
	})
	for name, build := range map[string]pipeline{"stream": streamPipeline, "workers": workersPipeline} {
		t.Run("flood into blocked "+name, func(t *testing.T) {
			eachBackend(t, svc.Config{}, func(r rig) {
				if name == "workers" {
					r = r.withTLS() // one flood shows that TLS holds no more
				}
				floodBlocked(r, build, 24*mib, nil, func(b *msgblock.Block) *msgblock.Block { return b })
			})
		})
		t.Run("one-byte messages into blocked "+name, func(t *testing.T) {
			eachBackend(t, svc.Config{}, func(r rig) { floodBlocked(r, build, 1000, frame.Fixed(1), inLargeBuffer) })
		})
	}
}

// askWithoutReading asks for 16 MB in one small write, and reads it only after a
// neighbour has had the loop reuse its buffers.
func askWithoutReading(r rig) {
	const requests, size = 2000, 8 * kib
	output := newSequence(0)
	_, p := r.pair(hooks{answer: func(_ *svc.Conn, b *msgblock.Block, send sendFunc) error {
		b.Release()
		return send(output.block(size))
	}}, svc.ConnConfig{Framing: frame.Varint()})
	before := liveMemory()
	require.NoError(r, errorOf(p.Write(make([]byte, requests)))) // each is an empty frame
	requireBounded(r, before, output.count.Load)
	require.NoError(r, exchange(r.Dial(r.echoServer()), 1, 256*kib))
	answers, wanted, got := bufio.NewReaderSize(p, 64*kib), newSequence(0), make([]byte, size)
	for range requests {
		length, err := binary.ReadUvarint(answers)
		require.NoError(r, errors.Join(err, errorOf(io.ReadFull(answers, got)), errorOf(wanted.Write(got))))
		require.EqualValues(r, size, length)
	}
}

// floodGroup has a client publish far more than the group may hold for a member that does not read.
func floodGroup(r rig, policy svc.SlowPolicy) {
	const size = 24 * mib
	group := svc.NewGroup(svc.GroupConfig{Policy: policy, LagLimit: mib})
	member, stalled := r.pair(hooks{}, svc.ConnConfig{})
	require.NoError(r, group.Join(member.Conn))
	publisher, source := r.via(viaWriter).pair(publishingTo(group), svc.ConnConfig{Framing: frame.Fixed(kib)})
	before, output := liveMemory(), newSequence(0)
	sent := r.background(func() error { return errors.Join(output.send(source, size), source.CloseWrite()) })
	requireBounded(r, before, output.count.Load)
	if policy == svc.PauseForSlow {
		require.NoError(r, newSequence(0).expect(stalled, size))
	}
	sent()
	require.NoError(r, wait.For(r, publisher.closed))
	switch policy {
	case svc.PauseForSlow:
		require.Zero(r, group.Stats())
	case svc.CloseSlow:
		require.ErrorIs(r, wait.For(r, member.closed), svc.ErrSlowMember)
		require.Equal(r, svc.GroupStats{Closed: 1}, group.Stats())
	case svc.DropForSlow:
		require.NoError(r, member.Close())
		n, err := io.Copy(io.Discard, stalled)
		require.NoError(r, err)
		require.Positive(r, group.Stats().Dropped)
		require.EqualValues(r, size, n+group.Stats().Dropped*kib, "each message arrives whole or is counted")
	}
}

// inLargeBuffer moves the bytes of b to a buffer of 64 KiB.
func inLargeBuffer(b *msgblock.Block) *msgblock.Block {
	defer b.Release()
	large := msgblock.New(64 * kib)
	_ = large.Append(b.Bytes())
	return large
}

// A pipeline returns a handler that passes input through prepare on the loop, and
// then to work on another goroutine.
type pipeline func(r rig, prepare func(*msgblock.Block) *msgblock.Block, work func(*msgblock.Block) error) svc.Handler

func streamPipeline(_ rig, prepare func(*msgblock.Block) *msgblock.Block, work func(*msgblock.Block) error) svc.Handler {
	passive := task.New(task.Config{Put: func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
		if b.Type() == msgblock.Data {
			b = prepare(b)
		}
		return t.PutNext(ctx, b)
	}})
	active := task.New(task.Config{Workers: 1, Put: func(_ context.Context, _ *task.Task, b *msgblock.Block) error {
		return work(b)
	}})
	return svc.NewStreamHandler(func(_ *svc.Conn, s *stream.Stream) error {
		return errors.Join(s.Push(module.New("prepare", passive, nil)), s.Push(module.New("work", active, nil)))
	})
}

func workersPipeline(r rig, prepare func(*msgblock.Block) *msgblock.Block, work func(*msgblock.Block) error) svc.Handler {
	workers := svc.NewWorkers(1, func(_ context.Context, _ *svc.Conn, b *msgblock.Block) error { return work(b) })
	r.Cleanup(workers.Close)
	return hooks{input: func(c *svc.Conn, b *msgblock.Block) error { return workers.Submit(c, prepare(b)) }}
}

func floodBlocked(r rig, build pipeline, size int, format *frame.Format, prepare func(*msgblock.Block) *msgblock.Block) {
	blocked, unblock := context.WithCancel(r.Context())
	defer unblock()
	input := newSequence(0)
	h := build(r, prepare, func(b *msgblock.Block) error {
		<-blocked.Done()
		return input.consume(nil, b)
	})
	p := r.Dial(r.listen(func() svc.Handler { return h }, acceptor.Config{Conn: svc.ConnConfig{Framing: format}}).Addr())
	before, output := liveMemory(), newSequence(0)
	sent := r.background(func() error { return errors.Join(output.send(p, size), p.CloseWrite()) })
	requireBounded(r, before, output.count.Load)
	unblock()
	sent()
	require.NoError(r, expectEOF(p))
	require.EqualValues(r, size, input.count.Load())
}
