package msgblock_test

import (
	"bytes"
	"flag"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/msgblock"
)

func TestMain(m *testing.M) {
	// A default only: the command line is parsed later.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	leakcheck.Main(m)
}

// own releases b when the test ends.
func own(t *testing.T, b *msgblock.Block) *msgblock.Block {
	t.Cleanup(b.Release)
	return b
}

func chainOf(parts ...string) (head *msgblock.Block) {
	for _, part := range slices.Backward(parts) {
		b := msgblock.CopyString(part)
		b.SetNext(head)
		head = b
	}
	return head
}

func text(b *msgblock.Block) string { return string(b.AppendTo(nil)) }

func parts(b *msgblock.Block) (texts []string) {
	for part := range b.All() {
		texts = append(texts, string(part.Bytes()))
	}
	return texts
}

func TestSizesAroundEveryPool(t *testing.T) {
	for power := range 23 {
		for size := 1<<power - 1; size <= 1<<power+1; size++ {
			want := bytes.Repeat([]byte{byte(power + 1)}, size)
			b, c := msgblock.New(size), msgblock.Copy(want)
			require.Equal(t, []int{0, size, size, size}, []int{b.Len(), b.Size(), b.Space(), b.Capacity()})
			require.NoError(t, b.Append(want))
			require.ErrorIs(t, b.Append([]byte{0}), msgblock.ErrNoSpace)
			require.True(t, bytes.Equal(want, b.Bytes()) && bytes.Equal(want, c.Bytes()), size)
			require.Equal(t, size, cap(c.Bytes()))
			b.Release()
			c.Release()
		}
	}
}

func TestPreviousOwnersBytesNeverShow(t *testing.T) {
	const size = 256
	fill := func(b *msgblock.Block) []byte {
		require.NoError(t, b.AdvanceWrite(b.Space()))
		return b.Bytes()[2:]
	}
	for name, expose := range map[string]func(*msgblock.Block) []byte{
		"Writable":     func(b *msgblock.Block) []byte { return b.Writable() },
		"AdvanceWrite": fill,
		"Duplicate":    func(b *msgblock.Block) []byte { return fill(own(t, b.Duplicate())) },
		"Clone":        func(b *msgblock.Block) []byte { return fill(own(t, b.Clone())) },
		"Resize in place": func(b *msgblock.Block) []byte {
			require.NoError(t, b.Resize(size))
			return fill(b)
		},
		"Resize to new memory": func(b *msgblock.Block) []byte {
			require.NoError(t, b.Resize(4*size))
			return fill(b)
		},
		"narrowed window": func(b *msgblock.Block) []byte {
			front, rest, err := b.Duplicate().Split(1)
			require.NoError(t, err)
			front.Release()
			require.NoError(t, own(t, rest).Resize(100))
			return rest.Writable()
		},
	} {
		for range 20 {
			secrets := msgblock.Copy(bytes.Repeat([]byte{0xff}, size))
			secrets.SetNext(secrets.Clone())
			secrets.Release()
			b := own(t, msgblock.New(size-10))
			require.NoError(t, b.Append([]byte("ab")))
			got := expose(b)
			require.NotEmpty(t, got, name)
			require.Equal(t, make([]byte, len(got)), got, name)
		}
	}
}

var someDeadline = time.Unix(1000, 0)

func decorate(b *msgblock.Block) *msgblock.Block {
	b.SetType(msgblock.Proto)
	b.SetPriority(7)
	b.SetDeadline(someDeadline)
	b.SetExecutionTime(time.Second)
	b.SetFlags(1)
	b.SetSharedFlags(2)
	b.Attach("value", nil)
	return b
}

func attributes(b *msgblock.Block) []any {
	return []any{b.Type(), b.Priority(), b.Deadline(), b.ExecutionTime(), b.SharedFlags(), b.Value(), b.Flags()}
}

func TestRecycledBlockForgetsItsAttributes(t *testing.T) {
	want := []any{msgblock.Data, uint64(0), time.Time{}, time.Duration(0), msgblock.Flags(0), nil, msgblock.Flags(0)}
	for range 20 {
		b := msgblock.New(8)
		require.Equal(t, want, attributes(b))
		require.Equal(t, 1, b.Refs())
		require.Nil(t, b.Next())
		b.SetNext(decorate(b).Duplicate())
		b.Release()
	}
}

func TestDerivedBlocksInheritAttributes(t *testing.T) {
	want := func(flags msgblock.Flags) []any {
		return []any{msgblock.Proto, uint64(7), someDeadline, time.Second, msgblock.Flags(2), "value", flags}
	}
	b := decorate(msgblock.CopyString("abcd"))
	slice, err := b.Slice(1, 2)
	require.NoError(t, err)
	for _, derived := range []*msgblock.Block{b.Duplicate(), b.Clone(), slice} {
		assert.Equal(t, want(0), attributes(own(t, derived)))
	}
	front, rest, err := b.Split(2)
	require.NoError(t, err)
	assert.Equal(t, want(1), attributes(own(t, front)))
	assert.Equal(t, want(1), attributes(rest))
	assert.Equal(t, want(1), attributes(own(t, rest.Prepend([]byte("header")))))
}

func TestDuplicatesShareOnlyTheBuffersAttributes(t *testing.T) {
	b := own(t, msgblock.New(1))
	decorate(own(t, b.Duplicate()))
	assert.Equal(t,
		[]any{msgblock.Proto, uint64(0), time.Time{}, time.Duration(0), msgblock.Flags(2), "value", msgblock.Flags(0)},
		attributes(b))
}

// ACE gives the clone of a shrunk block its former size (B1).
func TestCloneOfShrunkBlockKeepsSize(t *testing.T) {
	b := own(t, msgblock.New(16))
	require.NoError(t, b.Resize(4))
	c := own(t, b.Clone())
	assert.Equal(t, []int{4, 4, 16}, []int{c.Size(), c.Space(), c.Capacity()})
}

// ACE checks none of these, and its space wraps round (B2).
func TestOutOfRangeIsRefused(t *testing.T) {
	b := own(t, msgblock.New(8))
	require.NoError(t, b.Append([]byte("abcde")))
	for i, err := range []error{
		b.Resize(4), b.Resize(-1), b.Resize(math.MaxInt),
		b.AdvanceRead(6), b.AdvanceRead(-1), b.AdvanceRead(math.MaxInt),
		b.AdvanceWrite(4), b.AdvanceWrite(-1), b.AdvanceWrite(math.MaxInt),
	} {
		assert.ErrorIs(t, err, msgblock.ErrRange, i)
	}
	assert.Equal(t, "abcde", text(b))
	assert.Equal(t, 3, b.Space())
	assert.PanicsWithValue(t, "msgblock: New with negative size -1", func() { msgblock.New(-1) })
	assert.PanicsWithValue(t, "msgblock: Discard of negative count -1", func() { b.Discard(-1) })
	assert.PanicsWithValue(t, "msgblock: block made its own continuation", func() { b.SetNext(b) })
}

func TestViewCutOffByAnothersResizeHasNoSpace(t *testing.T) {
	short := own(t, msgblock.New(8))
	long := own(t, short.Duplicate())
	require.NoError(t, long.Append([]byte("abcde")))
	require.NoError(t, short.Resize(2))
	assert.Zero(t, long.Space())
	assert.Empty(t, long.Writable())
	assert.ErrorIs(t, long.Append([]byte("f")), msgblock.ErrNoSpace)
	assert.Equal(t, "abcde", text(own(t, long.Clone())))
	require.NoError(t, short.Resize(5000))
	assert.Equal(t, "abcde", text(long))
}

func TestWrapUsesOnlyTheCallersBytes(t *testing.T) {
	memory := []byte("abcdef")
	b := msgblock.Wrap(memory[:4])
	require.Same(t, &memory[0], &b.Bytes()[0])
	require.Equal(t, []int{4, 4, 0}, []int{b.Len(), b.Size(), b.Space()})
	require.NoError(t, b.AdvanceRead(2))
	head := b.Prepend([]byte("X"))
	require.NoError(t, b.Resize(6))
	require.NoError(t, b.Append([]byte("YZ")))
	assert.Equal(t, "XcdYZ", text(head))
	head.Release()
	msgblock.Wrap(memory).Release()
	assert.Empty(t, own(t, msgblock.Wrap(nil)).Bytes())
	own(t, msgblock.CopyString("other"))
	assert.Equal(t, "abcdef", string(memory))
}

func TestHooksRunAtTheLastRelease(t *testing.T) {
	var ran []string
	b := msgblock.New(1)
	b.Attach(1, func() { ran = append(ran, "first") })
	b.Attach(2, func() { ran = append(ran, "second") })
	b.Attach(3, nil)
	d := b.Duplicate()
	b.Clone().Release()
	b.Release()
	assert.Empty(t, ran)
	assert.Equal(t, 3, d.Value())
	d.Release()
	msgblock.New(1).Release()
	assert.Equal(t, []string{"second", "first"}, ran)
}

func TestDoubleReleasePanics(t *testing.T) {
	b := msgblock.New(1)
	d := b.Duplicate()
	b.Release()
	assert.Contains(t, panicText(b.Release), "released twice")
	assert.Equal(t, 1, d.Refs(), "the other view must not lose its reference")
	d.Release()
	assert.Contains(t, panicText(d.Release), "released twice")
	assert.Equal(t, "<released>", d.String())
}

func panicText(f func()) (message any) {
	defer func() { message = recover() }()
	f()
	return "no panic"
}

func TestSharedBlockSurvivesConcurrentRecycling(t *testing.T) {
	const rounds, readers = 500, 4
	var hooks atomic.Int32
	var wg sync.WaitGroup
	for round := range rounds {
		want := bytes.Repeat([]byte{byte(round)}, 100)
		b := msgblock.Copy(want)
		b.Attach(nil, func() { hooks.Add(1) })
		for range readers {
			d := b.Duplicate()
			wg.Go(func() {
				msgblock.Copy(make([]byte, 100)).Release()
				c := d.Clone()
				assert.Equal(t, want, d.Bytes())
				d.Release()
				assert.Equal(t, want, c.Bytes())
				c.Release()
			})
		}
		b.Release()
	}
	wg.Wait()
	assert.EqualValues(t, rounds, hooks.Load())
}
