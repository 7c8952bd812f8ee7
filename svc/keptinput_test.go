package svc_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/svc"
)

func TestLargeInputsThatAreKeptSurviveLaterReadsAndTheEngine(t *testing.T) {
	// With few buffers, the ring soon uses each again.
	eachPlainWith(t, svc.Config{Ring: proactor.RingConfig{Buffers: 2}}, func(r *rig) {
		const piece, pieces = 96 << 10, 10
		kept, large, offset := map[int]*msgblock.Block{}, 0, 0
		taken := make(chan struct{}, 1)
		h := r.watch(&probe{input: func(_ *svc.Conn, b *msgblock.Block) error {
			n := b.Len()
			if offset/piece%3 == 2 {
				b.Release() // for a later read to use
			} else if kept[offset] = b; n > 32<<10 {
				large++
			}
			if offset += n; offset%piece == 0 {
				taken <- struct{}{}
			}
			return nil
		}})
		c, other := r.adopt(svc.ServiceConfig{}, h)
		require.NoError(r, other.(interface{ SetWriteBuffer(int) error }).SetWriteBuffer(2*piece))
		for i := range pieces {
			// The loop does the writing, so that it finds each piece whole.
			require.NoError(r, c.Post(func() error {
				_, err := other.Write(flood[i*piece:][:piece])
				return err
			}))
			wait.For(r, taken)
		}
		require.NoError(r, r.Engine.Close())
		require.NoError(r, r.Engine.Wait(wait.Context(r)))
		assert.GreaterOrEqual(r, large, pieces/2)
		for at, b := range kept {
			want := string(flood[at:][:b.Len()])
			enginetest.RequireSame(r.T, want, consume(b))
		}
	})
}
