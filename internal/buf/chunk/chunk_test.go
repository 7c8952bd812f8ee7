package chunk_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/buf/chunk"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/msgblock"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

func TestKeptBlocksSurviveLaterReadsAndShowOnlyTheirOwnBytes(t *testing.T) {
	const size = 1024
	pool := chunk.NewPool(size)
	c, kept := pool.Get(), map[int]*msgblock.Block{}
	for n := 1; n <= size; n++ {
		copy(c.Bytes, bytes.Repeat([]byte{byte(n)}, size))
		b, next := pool.Cut(c, n)
		assert.Equal(t, n > size/4, &b.Bytes()[0] == &c.Bytes[0], "whether %d bytes keep their chunk", n)
		if c = next; n%2 == 0 {
			kept[n] = b.Duplicate()
		}
		b.Release()
	}
	for n, b := range kept {
		assert.NoError(t, b.Resize(size))
		assert.Equal(t, bytes.Repeat([]byte{byte(n)}, n), b.Bytes())
		assert.Equal(t, make([]byte, size-n), b.Writable())
		b.Release()
	}
}
