//go:build unix && !race && !goacedebug

package proactor_test

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func TestTransfersDoNotAllocate(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		moved := 0
		count := proactor.Request{Token: r, Done: func(result proactor.Result) {
			moved += result.Block.TotalLen()
			result.Block.Release()
		}}
		allocations := func(start func()) float64 {
			return testing.AllocsPerRun(500, func() {
				start()
				for moved = 0; moved < 4; {
					_, _ = r.RunOnce(-1)
				}
			})
		}
		out, in := r.pair()
		assert.Zero(t, allocations(func() {
			_, _ = out.ReadFull(chain(msgblock.New(1), msgblock.New(3)), count)
			_, _ = in.Write(chain(text("ab"), text("cd")), proactor.Request{})
		}), "ReadFull and Write")
		_, err := out.Receive(count)
		require.NoError(t, err)
		assert.Zero(t, allocations(func() { _, _ = in.WriteSome(text("abcd"), count) }), "Receive and WriteSome")
	})
}

// BenchmarkExchange sends one message at a time through a socket pair, with
// WriteSome and Receive.
func BenchmarkExchange(b *testing.B) {
	for _, backend := range enginetest.Backends() {
		for _, size := range []int{64, 1 << 20} {
			b.Run(fmt.Sprint(backend, "/", size), func(b *testing.B) { exchange(b, backend, noise(size)) })
		}
	}
}

func exchange(b *testing.B, backend proactor.Backend, message []byte) {
	p, err := proactor.New(proactor.Config{Backend: backend})
	require.NoError(b, err)
	defer func() { _ = p.Close() }()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	require.NoError(b, err)
	out, in := must(p.OpenFD(fds[0])), must(p.OpenFD(fds[1]))
	var write proactor.Request
	write.Done = func(r proactor.Result) {
		if r.Block != nil {
			_, _ = in.WriteSome(r.Block, write)
		}
	}
	left, moved := b.N, 0
	must(out.Receive(proactor.Request{Done: func(r proactor.Result) {
		moved += r.Block.TotalLen()
		if r.Block.Release(); moved < len(message) {
			return
		}
		if left, moved = left-1, 0; left == 0 {
			p.End()
		} else {
			must(in.WriteSome(msgblock.Wrap(message), write))
		}
	}}))
	b.ReportAllocs()
	b.ResetTimer()
	must(in.WriteSome(msgblock.Wrap(message), write))
	require.NoError(b, p.Run(b.Context()))
}
