//go:build linux || windows

package main

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func eachServer(t *testing.T, program exampletest.Program, test func(*testing.T, *exampletest.Server)) {
	t.Parallel()
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		server := program.Serve(t, "-engine", engine)
		require.Equal(t, engine, server.Engine)
		test(t, server)
	})
}

// join returns n clients that are all members, and have nothing to read.
//
// The hub greets nobody, so a client is known to be a member only once a frame of its
// own has been relayed. For that, the first client sends frames until the second gets one.
func join(t *testing.T, server *exampletest.Server, n int) []*net.TCPConn {
	t.Helper()
	first, second := enginetest.Dial(t, server.Addr), enginetest.Dial(t, server.Addr)
	probe, hello := exampletest.Frame([]byte("probe")), exampletest.Frame([]byte("hello"))
	for ctx := wait.Context(t); ; {
		require.NoError(t, ctx.Err())
		exampletest.Send(t, first, probe)
		require.NoError(t, second.SetReadDeadline(time.Now().Add(10*time.Millisecond)))
		if _, err := second.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
			require.NoError(t, err)
			break
		}
	}
	require.NoError(t, second.SetReadDeadline(time.Now().Add(wait.Limit)))
	exampletest.Send(t, first, hello)
	for seen, one := []byte(nil), make([]byte, 1); !bytes.HasSuffix(seen, hello); seen = append(seen, one...) {
		_, err := second.Read(one)
		require.NoError(t, err)
	}
	clients := []*net.TCPConn{first, second}
	for len(clients) < n {
		next := enginetest.Dial(t, server.Addr)
		exampletest.Send(t, next, hello)
		for _, member := range clients {
			exampletest.ExpectBytes(t, member, hello)
		}
		clients = append(clients, next)
	}
	return clients
}

// stop requires a clean exit, and that the clients were owed nothing more.
func stop(t *testing.T, server *exampletest.Server, clients ...*net.TCPConn) {
	t.Helper()
	assert.Empty(t, server.Stop().Stderr)
	for _, conn := range clients {
		exampletest.ExpectEOF(t, conn)
	}
}

// numbered returns a sender's ith frame, which begins with the sender's number.
func numbered(sender, i int) []byte {
	return exampletest.Frame(fmt.Appendf(nil, "%d %d %s", sender, i, strings.Repeat("x", i%200)))
}

// countNumbered reads total frames, each of which must be its sender's next, and
// returns how many came from each sender.
func countNumbered(conn io.Reader, total int) (map[int]int, error) {
	counts, r := map[int]int{}, bufio.NewReader(conn)
	for range total {
		start, err := r.Peek(5)
		if err != nil {
			return counts, err
		}
		sender := int(start[4] - '0')
		want := numbered(sender, counts[sender])
		got := make([]byte, len(want))
		if _, err := io.ReadFull(r, got); err != nil {
			return counts, err
		}
		if !bytes.Equal(want, got) {
			return counts, fmt.Errorf("want %q, got %q", want, got)
		}
		counts[sender]++
	}
	if r.Buffered() > 0 {
		return counts, fmt.Errorf("%d bytes too many", r.Buffered())
	}
	return counts, nil
}

func TestEveryoneElseGetsEachSendersFramesInOrder(t *testing.T) {
	eachServer(t, exampletest.Self(t), func(t *testing.T, server *exampletest.Server) {
		const senders = 4
		frames, clients := testenv.Size(8000), join(t, server, senders)
		var running sync.WaitGroup
		for me, conn := range clients {
			running.Go(func() {
				w := bufio.NewWriterSize(conn, 1009) // a prime, to cut frames anywhere
				for i := range frames {
					_, _ = w.Write(numbered(me, i)) // Flush reports an error
				}
				assert.NoError(t, w.Flush())
			})
			running.Go(func() {
				want := map[int]int{0: frames, 1: frames, 2: frames, 3: frames}
				delete(want, me)
				counts, err := countNumbered(conn, (senders-1)*frames)
				assert.NoError(t, err)
				assert.Equal(t, want, counts)
			})
		}
		running.Wait()
		stop(t, server, clients...)
	})
}

func TestCutEmptyAndLargeFramesArriveWhole(t *testing.T) {
	eachServer(t, exampletest.Self(t), func(t *testing.T, server *exampletest.Server) {
		clients := join(t, server, 2)
		sender, receiver := clients[0], clients[1]
		exampletest.CutEverywhere(t, sender, receiver)
		for _, size := range []int{0, 1, 16 << 10, 64 << 10, 256<<10 + 1, testenv.Size(frame.DefaultMax), 0} {
			sent := exampletest.NoiseFrame(size)
			exampletest.Send(t, sender, sent)
			exampletest.ExpectBytes(t, receiver, sent)
		}
		stop(t, server, clients...)
	})
}

func TestBadFrameClosesOnlyItsSender(t *testing.T) {
	eachServer(t, exampletest.Self(t), func(t *testing.T, server *exampletest.Server) {
		clients, hello := join(t, server, 2), exampletest.Frame([]byte("hello"))
		for _, bad := range []struct {
			input     []byte
			halfClose bool
		}{
			{input: binary.BigEndian.AppendUint32(nil, frame.DefaultMax+1)},
			{input: binary.BigEndian.AppendUint32(nil, 1<<32-1)},
			{input: hello[:6], halfClose: true},
		} {
			conn := enginetest.Dial(t, server.Addr)
			if exampletest.Send(t, conn, hello, bad.input); bad.halfClose {
				require.NoError(t, conn.CloseWrite())
			}
			exampletest.ExpectEOF(t, conn)
			require.NoError(t, conn.Close())
			for _, member := range clients {
				exampletest.ExpectBytes(t, member, hello)
			}
			exampletest.CutEverywhere(t, clients[0], clients[1])
		}
		stop(t, server, clients...)
	})
}

func TestClientThatNeverReadsIsResetInBoundedMemory(t *testing.T) {
	eachServer(t, exampletest.Uninstrumented(t), func(t *testing.T, server *exampletest.Server) {
		const framesInBatch, frameSize = 256, 4 << 10 // 1 MiB
		batches := 128
		if testing.Short() {
			batches = 24 // enough for the reset, but too few to exceed the bound on memory
		}
		clients := join(t, server, 4)
		sender, stuck, readers := clients[0], clients[1], clients[2:]
		batch := bytes.Repeat(exampletest.NoiseFrame(frameSize), framesInBatch)
		// The readers take each batch before the next is sent, so that they cannot lag.
		for i := range batches {
			batch[4] = byte(i)
			exampletest.Send(t, sender, batch)
			for _, conn := range readers {
				exampletest.ExpectBytes(t, conn, batch)
			}
		}
		_, err := io.Copy(io.Discard, stuck)
		exampletest.AssertReset(t, stuck, err)
		t.Logf("peak memory: %.1f MiB", float64(server.PeakMemory())/(1<<20))
		assert.Less(t, server.PeakMemory(), int64(96<<20), "it must not hold all that was sent")
		stop(t, server, sender, readers[0], readers[1])
	})
}

func TestSignalWaitsForWhatIsOwed(t *testing.T) {
	eachServer(t, exampletest.Self(t), func(t *testing.T, server *exampletest.Server) {
		clients := join(t, server, 3)
		sender, prompt, late := clients[0], clients[1], clients[2]
		require.NoError(t, late.SetReadBuffer(64<<10))
		// This is more than the kernel holds, and less than makes a client slow.
		owed := bytes.Repeat(exampletest.NoiseFrame(64<<10), 7*16)
		joinWriter := exampletest.Finish(t, sender, bytes.NewReader(owed))
		exampletest.ExpectBytes(t, prompt, owed)
		joinWriter()
		server.Signal(syscall.SIGTERM)
		exampletest.ExpectEOF(t, prompt)
		server.AwaitRefusal()
		server.AssertIdle() // and still running
		exampletest.ExpectBytes(t, late, owed)
		exampletest.ExpectEOF(t, late)
		assert.Equal(t, exampletest.Result{Stdout: server.Stdout()}, server.Wait())
	})
}
