package msgblock_test

import (
	"io"
	"math"
	"runtime/debug"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/msgblock"
)

func TestNilIsAnEmptyChain(t *testing.T) {
	var b *msgblock.Block
	b.Release()
	assert.Zero(t, b.TotalLen()+b.TotalSize()+b.TotalCapacity())
	assert.Nil(t, b.Duplicate())
	assert.Nil(t, b.Clone())
	assert.Nil(t, b.Discard(3))
	assert.Empty(t, parts(b))
	assert.Equal(t, "<nil>", b.String())
	assert.Equal(t, "head", text(own(t, b.Prepend([]byte("head")))))
}

func TestAllLetsTheLoopTakeTheChainApart(t *testing.T) {
	var seen []string
	for part := range chainOf("a", "b", "c").All() {
		part.SetNext(nil)
		seen = append(seen, text(part))
		part.Release()
	}
	assert.Equal(t, []string{"a", "b", "c"}, seen)
}

func TestDiscardReleasesWhatItEmpties(t *testing.T) {
	for n, want := range map[int][]string{
		0: {"ab", "", "cd", ""}, 1: {"b", "", "cd", ""}, 2: {"cd", ""}, 3: {"d", ""}, 4: nil, 5: nil,
	} {
		b, released := chainOf("", "ab", "", "cd", ""), 0
		for part := range b.All() {
			part.Attach(nil, func() { released++ })
		}
		assert.Equal(t, want, parts(own(t, b.Discard(n))), n)
		assert.Equal(t, 5-len(want), released, n)
	}
}

func TestSplitAndSliceAtEveryOffset(t *testing.T) {
	const whole = "abcdefg"
	b := own(t, chainOf("", "abc", "", "d", "efg"))
	for cut := range len(whole) + 1 {
		front, rest, err := b.Duplicate().Split(cut)
		require.NoError(t, err)
		require.NotNil(t, own(t, front))
		assert.Equal(t, whole[:cut], text(front))
		assert.Equal(t, whole[cut:], text(own(t, rest)))
		assert.Equal(t, cut, front.TotalSize())
		for n := range len(whole) - cut + 1 {
			slice, err := b.Slice(cut, n)
			require.NoError(t, err)
			require.NotNil(t, own(t, slice))
			assert.Equal(t, whole[cut:cut+n], text(slice))
			assert.Equal(t, n, slice.TotalSize())
		}
	}
}

func TestRefusedSplitOrSliceChangesNothing(t *testing.T) {
	b := own(t, chainOf("ab", "cd"))
	for _, n := range []int{-1, 5, math.MaxInt} {
		_, _, err := b.Split(n)
		assert.ErrorIs(t, err, msgblock.ErrRange)
	}
	for _, r := range [][2]int{{-1, 1}, {1, -1}, {0, 5}, {4, 1}, {5, 0}, {1, math.MaxInt}} {
		_, err := b.Slice(r[0], r[1])
		assert.ErrorIs(t, err, msgblock.ErrRange)
	}
	assert.Equal(t, []string{"ab", "cd"}, parts(b))
	assert.Equal(t, 1, b.Refs())
}

func splitBlock(t *testing.T) (front, rest *msgblock.Block) {
	b := msgblock.New(1000)
	require.NoError(t, b.Append([]byte("abcdef")))
	memory := b.Bytes()
	front, rest, err := b.Split(3)
	require.NoError(t, err)
	require.Same(t, &memory[0], &front.Bytes()[0])
	require.Same(t, &memory[3], &rest.Bytes()[0])
	return front, rest
}

func TestWindowHasItsOwnSizeButPinsTheBuffer(t *testing.T) {
	front, rest := splitBlock(t)
	c := own(t, front.Clone())
	assert.Equal(t, []int{3, 0, 1000}, []int{own(t, front).Size(), front.Space(), front.Capacity()})
	assert.Equal(t, []int{997, 994, 1000}, []int{own(t, rest).Size(), rest.Space(), rest.Capacity()})
	assert.Equal(t, []int{3, 0, 3}, []int{c.Size(), c.Space(), c.Capacity()})
}

func TestWindowCannotOverwriteItsSiblings(t *testing.T) {
	for name, change := range map[string]func(*msgblock.Block) *msgblock.Block{
		"Reset":   func(b *msgblock.Block) *msgblock.Block { b.Reset(); return b },
		"Crunch":  func(b *msgblock.Block) *msgblock.Block { b = b.Discard(1); b.Crunch(); return b },
		"Prepend": func(b *msgblock.Block) *msgblock.Block { return b.Discard(1).Prepend([]byte("#")) },
		"Resize": func(b *msgblock.Block) *msgblock.Block {
			assert.ErrorIs(t, b.Resize(b.Size()+1), msgblock.ErrNoSpace)
			return b
		},
	} {
		front, rest := splitBlock(t)
		frontWitness, err := front.Slice(0, 3)
		require.NoError(t, err)
		restWitness, err := rest.Slice(0, 3)
		require.NoError(t, err)
		for _, b := range []*msgblock.Block{front, rest} {
			b = own(t, change(b))
			require.NoError(t, b.Append(make([]byte, b.Space())))
		}
		assert.Equal(t, "abcdef", text(own(t, frontWitness))+text(own(t, restWitness)), name)
	}
}

func TestLastWindowMayReuseAndGrow(t *testing.T) {
	front, rest := splitBlock(t)
	rest.Release()
	own(t, front).Reset()
	require.NoError(t, front.Append([]byte("xyz")))
	require.NoError(t, front.Resize(2000))
	require.NoError(t, front.Append([]byte("!")))
	assert.Equal(t, "xyz!", text(front))
	assert.Equal(t, 2000, front.Size())
}

func TestSidesOfASplitAreWrittenConcurrently(t *testing.T) {
	front, rest := splitBlock(t)
	var wg sync.WaitGroup
	for _, b := range []*msgblock.Block{own(t, front), own(t, rest)} {
		wg.Go(func() {
			b.Bytes()[0] = '#'
			assert.NoError(t, b.Append(make([]byte, b.Space()/2)))
			assert.NoError(t, b.AdvanceWrite(len(b.Writable())))
			b.Clone().Release()
		})
	}
	wg.Wait()
	assert.Equal(t, "#bc#ef", text(front)+text(rest)[:3])
}

func TestPrependUsesHeadroomOnlyWhenUnshared(t *testing.T) {
	b := msgblock.CopyString("....body").Discard(4)
	require.Same(t, b, b.Prepend(nil))
	require.Same(t, b, b.Prepend([]byte("12")))
	assert.Equal(t, []string{"0", "12body"}, parts(own(t, b.Duplicate().Prepend([]byte("0")))))
	assert.Equal(t, []string{"long", "12body"}, parts(own(t, b.Prepend([]byte("long")))))
}

func TestMillionBlockChain(t *testing.T) {
	n := testenv.Size(1_000_000)
	// Recursion over the chain would overflow this stack, and quadratic work
	// would never end.
	defer debug.SetMaxStack(debug.SetMaxStack(1 << 20))
	one := own(t, msgblock.CopyString("x"))
	var b *msgblock.Block
	for range n {
		part := one.Duplicate()
		part.SetNext(b)
		b = part
	}
	require.Equal(t, []int{n, n, n}, []int{b.TotalLen(), b.TotalSize(), b.TotalCapacity()})
	slice, err := b.Slice(1, n-2)
	require.NoError(t, err)
	for _, derived := range []*msgblock.Block{b.Duplicate(), b.Clone(), slice} {
		require.GreaterOrEqual(t, derived.TotalLen(), n-2)
		derived.Release()
	}
	for range n / 5 {
		front, rest, err := b.Split(1)
		if err != nil {
			t.Fatal(err)
		}
		front.Release()
		b = rest.Discard(1)
	}
	var p [1]byte
	for range n / 5 {
		if _, err := io.ReadFull(b, p[:]); err != nil {
			t.Fatal(err)
		}
	}
	require.Equal(t, 2*n/5, b.TotalLen())
	b.Release()
	assert.Equal(t, 1, one.Refs())
}
