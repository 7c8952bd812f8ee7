package proactor_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func TestCompletionOverflowLosesNoPiece(t *testing.T) {
	eachWith(t, proactor.Config{Ring: proactor.RingConfig{Entries: 1, BufferSize: 4}}, func(t *testing.T, r *rig) {
		out, in := r.pair()
		r.do(in.Write, msgblock.Wrap(noise(4000))).ok()
		require.NoError(t, in.Close())
		sameBytes(t, noise(4000), r.start(out.Receive).fails(io.EOF).data)
	})
}

func TestRingWrapCompletesABroadcastOnce(t *testing.T) {
	eachWith(t, proactor.Config{Ring: proactor.RingConfig{Entries: 8, Buffers: 128}}, func(t *testing.T, r *rig) {
		news := text("news")
		defer news.Release()
		var ends []*proactor.Handle
		var receives, writes []*call
		for range 250 {
			a, b := r.pair()
			ends, receives = append(ends, a, b), append(receives, r.start(a.Receive), r.start(b.Receive))
		}
		for _, h := range ends {
			writes = append(writes, r.do(h.Write, news.Duplicate()))
		}
		for i, receive := range receives {
			writes[i].ok()
			r.until(func() bool { return string(receive.data) == "news" })
		}
		assert.Equal(t, 1, news.Refs())
	})
}

func TestMoreReceivesThanBuffersAllGetTheirTurn(t *testing.T) {
	eachWith(t, proactor.Config{Ring: proactor.RingConfig{Buffers: 1, BufferSize: 16}}, func(t *testing.T, r *rig) {
		var receives []*call
		for range 20 {
			out, in := r.pair()
			r.do(in.Write, msgblock.Wrap(noise(100))).ok()
			receives = append(receives, r.start(out.Receive))
		}
		r.settle()
		for i, receive := range receives {
			if i%2 == 0 {
				receive.op.Cancel()
			}
		}
		for i, receive := range receives {
			r.until(func() bool { return i%2 == 0 && receive.completions > 0 || len(receive.data) == 100 })
			sameBytes(t, noise(100)[:len(receive.data)], receive.data)
		}
	})
}

//go:noinline
func recurse(depth int, bottom func()) (intact bool) {
	var canary [64]int
	for i := range canary {
		canary[i] = depth + i
	}
	if intact = depth == 0 || recurse(depth-1, bottom); depth == 0 {
		bottom()
	}
	return intact && canary[depth%64] == depth+depth%64
}

func TestMovingMemory(t *testing.T) {
	eachStream(t, func(t *testing.T, r *rig, out, in *proactor.Handle) {
		const half = 3000
		var read *call
		var canaries [][]byte
		churn := func() {
			runtime.GC()
			runtime.GC()
			for range 100 {
				canaries = append(canaries, make([]byte, half), make([]byte, 4096))
			}
		}
		assert.True(t, recurse(1000, func() {
			read = r.do(out.ReadFull, emptyViews(2, half))
			r.settle()
		}))
		require.NoError(t, r.Post(func() { assert.True(t, recurse(1000, churn)) }))
		r.settle()
		r.do(in.Write, msgblock.Wrap(noise(2*half)))
		churn()
		sameBytes(t, noise(2*half), []byte(read.ok()))
		for _, canary := range canaries {
			sameBytes(t, make([]byte, len(canary)), canary)
		}
	})
}

func TestNoFIN(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		h, peer := r.tcp()
		receive := r.start(h.Receive)
		r.settle()
		require.NoError(t, h.Close())
		receive.fails(proactor.ErrHandleClosed)
		expectEOF(t, peer) // with the loop at rest
		put(t, peer, "late")
		r.settle()
		assert.Empty(t, receive.data)
	})
}

func TestCoupledDirections(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		a, b := r.pair()
		read := r.do(a.Read, msgblock.New(1))
		write := r.do(a.Write, msgblock.Wrap(noise(plenty)))
		r.do(b.ReadFull, msgblock.New(plenty)).ok()
		write.ok()
		assert.Zero(t, read.completions)

		write = r.do(a.Write, msgblock.Wrap(noise(plenty)))
		r.settle()
		write.op.Cancel()
		write.fails(proactor.ErrCanceled)
		r.do(b.Write, text("x"))
		assert.Equal(t, "x", read.ok())
	})
}

func TestReusedDescriptorAmongCancelledDials(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		dials, atOnce := testenv.Size(10_000), 20
		listener, open := r.listener()
		_, taken := r.tcp()
		refusing := addrOf(t, taken.LocalAddr())
		var accept proactor.Request
		accept.Done = func(result proactor.Result) {
			if result.Conn != nil {
				sock.ResetOnClose(result.Conn.FD())
				_ = result.Conn.Close()
			}
			_, _ = listener.Accept(nil, accept)
		}
		accept.Done(proactor.Result{})
		r.background()
		results := make(chan proactor.Result, dials)
		for batch := 0; batch < dials; batch += atOnce {
			for i := range atOnce {
				to := refusing
				if i == 0 {
					to = open
				}
				op, err := r.Connect(inetaddr.Addr{}, to, proactor.Request{Token: batch + i, Done: func(r proactor.Result) { results <- r }})
				require.NoError(t, err)
				if runtime.Gosched(); rand.IntN(2) == 0 {
					op.Cancel()
				}
			}
			seen := map[int]bool{}
			for range atOnce {
				result := wait.For(t, results)
				i := result.Token.(int) - batch
				require.True(t, i >= 0 && !seen[i], "completed twice")
				if seen[i] = true; result.Err == nil {
					require.Zero(t, i, "connected to a port that refuses")
					_ = result.Conn.Close()
				}
			}
		}
	})
}

func TestHalfClosedPeerThatStopsReadingCausesNoSpin(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		want, workers := noise(plenty), kernelWorkers()
		var writes []*call
		var peers []*proactor.Handle
		for _, b := range []*msgblock.Block{msgblock.Wrap(want), chain(msgblock.Wrap(want[:plenty-1]), msgblock.Wrap(want[plenty-1:]))} {
			h, peer := r.tcp()
			require.NoError(t, peer.CloseWrite())
			writes, peers = append(writes, r.do(h.Write, b)), append(peers, r.adopt(peer))
		}
		full, other := r.pair()
		require.NoError(t, other.CloseWrite())
		filled := r.fill(full)
		writable := r.start(full.WaitWritable)

		rested := false
		r.AfterFunc(100*time.Millisecond, func() { rested = true })
		r.until(func() bool { return rested })
		assert.Less(t, r.rounds, 100)
		assert.LessOrEqual(t, kernelWorkers(), workers)
		assert.Zero(t, writable.completions)

		for i, peer := range peers {
			sameBytes(t, want, []byte(r.do(peer.ReadFull, msgblock.New(plenty)).ok()))
			writes[i].ok()
		}
		r.do(other.ReadFull, msgblock.New(int(filled)))
		writable.ok()
	})
}

// kernelWorkers counts the threads that io_uring has started for this process.
func kernelWorkers() (n int) {
	paths, _ := filepath.Glob("/proc/self/task/*/comm")
	for _, path := range paths {
		if name, _ := os.ReadFile(path); bytes.HasPrefix(name, []byte("iou-wrk")) {
			n++
		}
	}
	return n
}
