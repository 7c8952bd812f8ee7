package chain_test

import (
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/buf/chain"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/msgblock"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

func TestWasteLimitIsExact(t *testing.T) {
	limit := chain.WasteLimit{Ratio: 4, Slack: 100}
	assert.False(t, limit.Exceeded(10, 140))
	assert.True(t, limit.Exceeded(10, 141))
	assert.False(t, limit.Exceeded(0, 100))
	assert.True(t, limit.Exceeded(0, 101))
	assert.False(t, limit.Exceeded(1<<30, math.MaxInt32), "the product does not fit in 32 bits")
}

// unread returns the unread bytes of each view of the chain, and releases it.
func unread(b *msgblock.Block) (texts []string) {
	defer b.Release()
	for view := range b.All() {
		texts = append(texts, string(view.Bytes()))
	}
	return texts
}

func TestSplitWrittenAtEveryOffset(t *testing.T) {
	parts := []string{"ab", "", "cd"}
	for n, want := range []struct{ written, rest []string }{
		0: {nil, parts},
		1: {nil, []string{"b", "", "cd"}},
		2: {parts[:2], []string{"cd"}},
		3: {parts[:2], []string{"d"}},
		4: {parts, nil},
		5: {parts, nil},
	} {
		var head *msgblock.Block
		for _, part := range slices.Backward(parts) {
			b := msgblock.CopyString(part)
			b.SetNext(head)
			head = b
		}
		written, rest := chain.SplitWritten(head, n)
		assert.Equal(t, want.written, unread(written), "written after %d bytes", n)
		assert.Equal(t, want.rest, unread(rest), "rest after %d bytes", n)
	}
}

func TestSplitWrittenOfNoChain(t *testing.T) {
	written, rest := chain.SplitWritten(nil, 0)
	assert.Nil(t, written)
	assert.Nil(t, rest)
}
