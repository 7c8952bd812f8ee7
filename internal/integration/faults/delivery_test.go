package faults

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

func TestLostTail(t *testing.T) {
	t.Parallel()
	t.Run("peer closes before a slow handler", func(t *testing.T) {
		inputRoutes.eachTransport(t, svc.Config{}, func(r rig) {
			input := newSequence(0)
			var lengthsAtEOF []int64
			c, p := r.pair(hooks{
				input: func(c *svc.Conn, b *msgblock.Block) error {
					c.Pause()
					c.Loop().AfterFunc(time.Millisecond, c.Resume)
					return input.consume(c, b)
				},
				eof: func(c *svc.Conn) error {
					lengthsAtEOF = append(lengthsAtEOF, input.count.Load())
					_, err := c.Schedule(5*time.Millisecond, 0, c.Close) // time for a second one
					return err
				},
			}, svc.ConnConfig{})
			require.NoError(r, newSequence(0).send(p, mib))
			require.NoError(r, p.Close())
			cause := wait.For(r, c.closed)
			require.Equal(r, []int64{mib}, lengthsAtEOF)
			require.NoError(r, cause)
		})
	})
	t.Run("reply after a half-close", func(t *testing.T) {
		outputRoutes.eachTransport(t, svc.Config{}, func(r rig) {
			size := testenv.Size(4 * mib)
			c, p := r.pair(hooks{eof: func(c *svc.Conn) error {
				return cmp.Or(r.router.send(c, newSequence(0).block(size)), io.EOF)
			}}, svc.ConnConfig{})
			r.limitSendBuffer(c, 64*kib)
			require.NoError(r, p.CloseWrite())
			require.NoError(r, newSequence(0).expectLast(p, size))
			require.NoError(r, wait.For(r, c.closed))
		})
	})
	t.Run("answers to frames that came with end of file", func(t *testing.T) {
		messageRoutes.eachTransport(t, svc.Config{}, func(r rig) {
			const size = 3 * 12_000 // more frames than one round delivers
			c, p := r.pair(echoing, svc.ConnConfig{Framing: frame.Fixed(3)})
			sent := r.background(func() error { return errors.Join(newSequence(0).send(p, size), p.CloseWrite()) })
			require.NoError(r, newSequence(0).expectLast(p, size))
			sent()
			require.NoError(r, wait.For(r, c.closed))
		})
	})
}

func TestStarvedInput(t *testing.T) {
	t.Parallel()
	testenv.SkipIfShort(t, "it fills a socket with small records")
	const fromHandler, fromGoroutine = 0, 1
	messageRoutes.eachTransport(t, svc.Config{}, func(r rig) {
		const replies, background = 200, 30_000
		answered, next := make(chan struct{}, 1), 0
		c, p := r.pair(hooks{answer: func(_ *svc.Conn, b *msgblock.Block, send sendFunc) error {
			b.Release()
			next++
			defer func() { answered <- struct{}{} }()
			return send(record(fromHandler, next-1))
		}}, svc.ConnConfig{HighWater: 8 * mib})
		r.limitSendBuffer(c, 64*kib)
		ask := func() {
			_, err := p.Write([]byte{0})
			require.NoError(r, err)
			wait.For(r, answered)
		}

		sent := r.background(func() (err error) {
			for i := 0; i < background && err == nil; i++ {
				err = c.Send(record(fromGoroutine, i))
			}
			return err
		})
		for range replies / 2 {
			ask()
		}
		sent()
		for range replies / 2 {
			ask()
		}
		require.Positive(r, c.Queued(), "the socket should be full")

		require.NoError(r, c.Close())
		counts, err := readRecords(p, 2)
		require.NoError(r, err)
		require.Equal(r, []int{replies, background}, counts)
	})
}

func TestReordering(t *testing.T) {
	t.Parallel()
	t.Run("eight senders and a close", func(t *testing.T) {
		routes{viaBlocks, viaGroup}.eachTransport(t, svc.Config{}, func(r rig) {
			senders, records := 8, testenv.Size(10_000)
			c, p := r.pair(hooks{}, svc.ConnConfig{})
			sent := r.background(func() error {
				return errors.Join(concurrently(senders, func(sender int) (err error) {
					for i := 0; i < records && err == nil; i++ {
						err = c.Send(record(sender, i))
					}
					return err
				}), c.Close())
			})
			counts, err := readRecords(p, senders)
			sent()
			require.NoError(r, err)
			require.Equal(r, slices.Repeat([]int{records}, senders), counts)
			require.NoError(r, wait.For(r, c.closed))
		})
	})
	t.Run("small and large through a 4 KiB buffer", func(t *testing.T) {
		outputRoutes.eachTransport(t, svc.Config{}, func(r rig) {
			pairs := testenv.Size(16)
			// TCP would wait for a delayed acknowledgement after each bufferful.
			fd, other := r.SocketPair()
			require.NoError(r, testenv.SetOption(fd, syscall.SOL_SOCKET, syscall.SO_SNDBUF, 4*kib))
			c, p := r.adopt(fd, hooks{}), asClient(other, r.ClientTLS)
			output, ctx := newSequence(0), wait.Context(r)
			sent := r.background(func() (err error) {
				for i := 0; i < pairs && err == nil; i++ {
					err = errors.Join(c.SendWait(ctx, output.block(10)), r.router.send(c, output.block(256*kib)))
				}
				return errors.Join(err, c.Close())
			})
			require.NoError(r, newSequence(0).expectLast(p, pairs*(10+256*kib)))
			sent()
		})
	})
	t.Run("answers between other senders", func(t *testing.T) {
		messageRoutes.eachTransport(t, svc.Config{}, func(r rig) {
			senders, records := 3, testenv.Size(10_000)
			// The echo is sender 0. Every seventh of its records goes by Conn.Send instead.
			echoed := 0
			c, p := r.pair(hooks{eof: keepOpen, answer: func(c *svc.Conn, b *msgblock.Block, send sendFunc) error {
				if echoed++; echoed%7 != 0 {
					return send(b)
				}
				defer b.Release()
				return errorOf(c.Write(b.Bytes()))
			}}, svc.ConnConfig{Framing: frame.Fixed(recordSize)})
			sent := r.background(func() error {
				return concurrently(senders, func(sender int) (err error) {
					if sender == 0 {
						return writeRecords(p, sender, 0, records)
					}
					for i := 0; i < records && err == nil; i++ {
						err = c.Send(record(sender, i))
						runtime.Gosched()
					}
					return err
				})
			})
			counts, err := readRecords(io.LimitReader(p, int64(senders*records*recordSize)), senders)
			require.NoError(r, err)
			sent()
			require.Equal(r, slices.Repeat([]int{records}, senders), counts)
		})
	})
}

func TestLongChains(t *testing.T) {
	t.Parallel()
	eachTransport(t, svc.Config{}, func(r rig) {
		for _, socket := range []string{"idle", "full"} {
			r.run(socket, func(r rig) {
				c, p := r.pair(hooks{}, svc.ConnConfig{})
				output, total := newSequence(0), 0
				if socket == "full" {
					total = r.fillSocket(c, output)
				}
				head := output.block(0)
				for i, last := 1, head; i < 5000; i, last = i+1, last.Next() {
					size := i % 4
					if i > 2000 && i < 3500 || i == 4999 {
						size = 0 // more in a row than one system call takes
					}
					last.SetNext(output.block(size))
				}
				total += head.TotalLen()
				require.NoError(r, c.Send(head))
				require.NoError(r, newSequence(0).expect(p, total))
				require.NoError(r, c.Close())
				require.NoError(r, expectEOF(p))
			})
		}
	})
}

// around returns the numbers within four of each power of two up to 1<<bits.
func around(bits int) (sizes []int) {
	for bit := range bits + 1 {
		for size := max(1<<bit-4, 0); size <= 1<<bit+4; size++ {
			sizes = append(sizes, size)
		}
	}
	slices.Sort(sizes)
	return slices.Compact(sizes)
}

func TestBoundaries(t *testing.T) {
	testenv.SkipIfShort(t, "it makes thousands of round trips")
	t.Parallel()
	inputRoutes.eachTransport(t, svc.Config{}, func(r rig) {
		for name, format := range map[string]*frame.Format{"prefix": frame.LengthPrefix(4, nil), "varint": frame.Varint()} {
			r.run(name, func(r rig) { cutFrames(r, format) })
		}
	})
}

// TestAnswerBoundaries has answers of each size pass the points at which the engine
// changes between collecting, copying and sharing them.
func TestAnswerBoundaries(t *testing.T) {
	t.Parallel()
	format, output := frame.Varint(), newSequence(0)
	var wire []byte
	for _, size := range around(17) {
		wire = appendFrame(wire, output, size)
	}
	messageRoutes.eachTransport(t, svc.Config{}, func(r rig) {
		for _, highWater := range []int{0, 500} {
			_, p := r.pair(echoing, svc.ConnConfig{Framing: format, HighWater: highWater})
			require.NoError(r, exchangeBytes(p, wire), "HighWater %d", highWater)
		}
	})
}

// cutFrames sends frames in two pieces, the second when the engine has read the
// first. Those of up to 20 bytes are cut at every offset, and the others near
// their ends and in the middle.
func cutFrames(r rig, format *frame.Format) {
	input, lengths := newSequence(0), make(chan int, 1)
	c, p := r.pair(hooks{input: func(c *svc.Conn, b *msgblock.Block) error {
		lengths <- b.Len()
		return input.consume(c, b)
	}}, svc.ConnConfig{Framing: format})
	output := newSequence(0)
	for _, size := range around(17) {
		if size > testenv.Size(256*kib) {
			continue
		}
		cuts := []int{1, 3, size / 2, size}
		if size <= 20 {
			cuts = nil
			for cut := range size + 4 {
				cuts = append(cuts, cut)
			}
		}
		for _, cut := range cuts {
			b, err := format.Encode(output.block(size))
			require.NoError(r, err)
			wire := b.AppendTo(nil)
			b.Release()
			cut = min(cut, len(wire)-1)

			read := r.Engine.Stats().BytesIn + int64(cut)
			_, err = p.Write(wire[:cut])
			require.NoError(r, err)
			if testenv.OnWine() { // spinning would starve Wine's server
				wait.Until(r, func() bool { return r.Engine.Stats().BytesIn >= read })
			}
			for deadline := time.Now().Add(wait.Limit); r.Engine.Stats().BytesIn < read; runtime.Gosched() {
				require.True(r, time.Now().Before(deadline), "the first piece was not read")
			}
			_, err = p.Write(wire[cut:])
			require.NoError(r, err)
			require.Equal(r, size, wait.For(r, lengths), "cut at %d", cut)
		}
	}
	require.NoError(r, p.CloseWrite())
	require.NoError(r, wait.For(r, c.closed))
	require.Empty(r, lengths)
	require.Equal(r, output.count.Load(), input.count.Load())
}

func TestRingWrap(t *testing.T) {
	t.Parallel()
	t.Run("counter through a tiny buffer ring", func(t *testing.T) {
		testenv.SkipIfShort(t, "the index wraps only after 65,536 reads")
		const bufferSize = 16
		ring := proactor.RingConfig{Buffers: 4, BufferSize: bufferSize}
		inputRoutes.eachBackend(t, svc.Config{Loops: 1, Ring: ring}, func(r rig) {
			const last = (1<<16 + 5000) * bufferSize / 4
			var counter, got []byte
			for i := range uint32(last) {
				counter = binary.BigEndian.AppendUint32(counter, i)
			}
			inputs := 0
			c, p := r.pair(hooks{input: func(_ *svc.Conn, b *msgblock.Block) error {
				defer b.Release()
				got = b.AppendTo(got)
				inputs++
				return nil
			}}, svc.ConnConfig{})
			_, err := p.Write(counter)
			require.NoError(r, errors.Join(err, p.CloseWrite()))
			require.NoError(r, wait.For(r, c.closed))
			require.True(r, bytes.Equal(counter, got), "%d bytes sent and %d received", len(counter), len(got))
			if r.Engine.Backend() == svc.URing {
				require.Greater(r, inputs, 1<<16, "the index should have wrapped")
			}
		})
	})
	t.Run("broadcast through eight entries", func(t *testing.T) {
		eachBackend(t, svc.Config{Loops: 1, Ring: proactor.RingConfig{Entries: 8}}, func(r rig) {
			const size = 1000
			s := r.serve(hooks{}, svc.ConnConfig{})
			n := testenv.Size(500)
			conns, peers, outcomes := make([]servedConn, n), make([]*peer, n), make([][]error, n)
			for i := range conns {
				conns[i], peers[i] = s.pair()
			}
			require.NoError(r, r.Engine.Loops()[0].Post(func() {
				b := newSequence(0).block(size)
				defer b.Release()
				for i, c := range conns {
					note := func(err error) { outcomes[i] = append(outcomes[i], err) }
					assert.NoError(r, errors.Join(c.SendNotify(b.Duplicate(), note), c.Close()))
				}
			}))
			for i, c := range conns {
				require.NoError(r, newSequence(0).expectLast(peers[i], size))
				require.NoError(r, wait.For(r, c.closed))
				require.Equal(r, []error{nil}, outcomes[i])
			}
		})
	})
	t.Run("group through eight entries", func(t *testing.T) {
		eachBackend(t, svc.Config{Loops: 1, Ring: proactor.RingConfig{Entries: 8}}, func(r rig) {
			const messages, size = 5, 1000
			group := svc.NewGroup(svc.GroupConfig{})
			s := r.serve(hooks{open: group.Join}, svc.ConnConfig{})
			n := testenv.Size(500)
			conns, peers := make([]servedConn, n), make([]*peer, n)
			for i := range conns {
				conns[i], peers[i] = s.pair()
			}
			wait.Until(r, func() bool { return group.Len() == len(conns) })
			for i := range messages {
				require.NoError(r, group.Publish(nil, randomBytes[i*size:][:size]))
			}
			for i, c := range conns {
				require.NoError(r, newSequence(0).expect(peers[i], messages*size))
				require.NoError(r, errors.Join(c.Close(), expectEOF(peers[i])))
			}
			for _, c := range conns {
				require.NoError(r, wait.For(r, c.closed))
			}
			require.Zero(r, group.Len())
		})
	})
}

func TestCoupledDirections(t *testing.T) {
	t.Parallel()
	t.Run("write while a read is pending", func(t *testing.T) {
		eachTransport(t, svc.Config{}, func(r rig) {
			opened := make(chan *svc.NetConn, 1)
			p := r.Dial(r.listen(func() svc.Handler {
				return svc.NewNetHandler(func(c *svc.NetConn) { opened <- c })
			}, acceptor.Config{}).Addr())
			c := wait.For(r, opened)
			defer func() { require.NoError(r, c.Close()) }()
			read := r.background(func() error { return newSequence(1).expect(c, 100) })
			written := r.background(func() error { return newSequence(0).send(c, testenv.Size(8*mib)) })
			require.NoError(r, newSequence(0).expect(p, testenv.Size(8*mib)))
			written()
			require.NoError(r, newSequence(1).send(p, 100))
			read()
		})
	})
	t.Run("input after output has drained", func(t *testing.T) {
		allRoutes.eachTransport(t, svc.Config{}, func(r rig) {
			c, p := r.pair(echoing, svc.ConnConfig{})
			require.NoError(r, newSequence(0).expect(p, r.fillSocket(c, newSequence(0))))
			enginetest.RoundTrip(r, p, "still read")
		})
	})
	t.Run("write interest dropped in its callback", func(t *testing.T) {
		eachBackend(t, svc.Config{}, func(r rig) {
			fd, other := r.SocketPair()
			h := &interestDropper{events: make(chan string, 8)}
			loop := r.Engine.Loops()[0]
			require.NoError(r, loop.Post(func() {
				var err error
				h.registration, err = loop.RegisterFD(fd, reactor.Input|reactor.Output, h)
				assert.NoError(r, err)
			}))
			require.Equal(r, "writable", wait.For(r, h.events))
			for _, text := range []string{"first", "second"} {
				_, err := io.WriteString(other, text)
				require.NoError(r, err)
				require.Equal(r, text, wait.For(r, h.events))
			}
			require.NoError(r, h.registration.Remove())
			sock.Close(fd)
		})
	})
}

type interestDropper struct {
	reactor.BaseHandler
	registration *reactor.Registration
	events       chan string
}

func (h *interestDropper) HandleOutput(int) error {
	h.events <- "writable"
	return h.registration.SetInterest(reactor.Input)
}

func (h *interestDropper) HandleInput(fd int) error {
	p := make([]byte, 16)
	n, err := sock.Recv(fd, p)
	h.events <- string(p[:max(n, 0)])
	return err
}
