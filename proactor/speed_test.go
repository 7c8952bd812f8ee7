//go:build unix && !race && !goacedebug

package proactor_test

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/enginetest"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

// exchanges returns ways to move one message through a socket pair. Each takes
// a pair of its own and returns a function that moves the next message.
func exchanges(p *proactor.Proactor, message []byte) map[string]func(out, in *proactor.Handle) func() {
	moved := 0
	count := proactor.Request{Token: p, Done: func(r proactor.Result) {
		moved += r.Block.TotalLen()
		r.Block.Release()
	}}
	await := func() {
		for moved = 0; moved < len(message); {
			if _, err := p.RunOnce(-1); err != nil {
				panic(err)
			}
		}
	}
	return map[string]func(out, in *proactor.Handle) func(){
		"Receive": func(out, in *proactor.Handle) func() {
			_, _ = out.Receive(count)
			var write proactor.Request
			write.Done = func(r proactor.Result) {
				if r.Block != nil {
					_, _ = in.WriteSome(r.Block, write)
				}
			}
			return func() {
				_, _ = in.WriteSome(msgblock.Copy(message), write)
				await()
			}
		},
		"Read": func(out, in *proactor.Handle) func() {
			return func() {
				_, _ = out.ReadFull(chain(msgblock.New(1), msgblock.New(len(message)-1)), count)
				_, _ = in.Write(chain(msgblock.Copy(message[:1]), msgblock.Copy(message[1:])), proactor.Request{})
				await()
			}
		},
	}
}

func TestTransfersDoNotAllocate(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		for name, prepare := range exchanges(r.Proactor, noise(100)) {
			assert.Zero(t, testing.AllocsPerRun(500, prepare(r.pair())), name)
		}
	})
}

func BenchmarkExchange(b *testing.B) {
	for _, backend := range enginetest.Backends() {
		for _, way := range []string{"Receive", "Read"} {
			for _, size := range []int{64, 1 << 20} {
				b.Run(fmt.Sprint(backend, "/", way, "/", size), func(b *testing.B) {
					p, err := proactor.New(proactor.Config{Backend: backend})
					require.NoError(b, err)
					defer func() { _ = p.Close() }()
					fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
					require.NoError(b, err)
					out, _ := p.OpenFD(fds[0])
					in, _ := p.OpenFD(fds[1])
					exchange := exchanges(p, noise(size))[way](out, in)
					b.ReportAllocs()
					for b.Loop() {
						exchange()
					}
				})
			}
		}
	}
}
