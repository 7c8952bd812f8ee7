package msgblock_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/msgblock"
)

// The sizes lie above the largest pool, where a copy always allocates.
func TestTenTimesTheBytesCostTenTimesAsMuch(t *testing.T) {
	piece := make([]byte, 16<<10)
	for name, grow := range map[string]func(*msgblock.Block) error{
		"write":  func(b *msgblock.Block) error { _, err := b.Write(piece); return err },
		"resize": func(b *msgblock.Block) error { return b.Resize(b.Size() + len(piece)) },
	} {
		t.Run(name, func(t *testing.T) {
			stagetest.Linear(t, 200, func(n int) {
				b := msgblock.New(0)
				defer b.Release()
				for range n {
					require.NoError(t, grow(b))
				}
				require.GreaterOrEqual(t, b.TotalSize(), n*len(piece))
			})
		})
	}
}
