package msgblock_test

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
)

var _ interface {
	io.ReadWriter
	io.ReaderAt
	io.ReaderFrom
	io.WriterTo
} = (*msgblock.Block)(nil)

var errBroken = errors.New("broken")

// ioFunc is a reader and a writer.
type ioFunc func([]byte) (int, error)

func (f ioFunc) Read(p []byte) (int, error)  { return f(p) }
func (f ioFunc) Write(p []byte) (int, error) { return f(p) }

func TestReaderContract(t *testing.T) {
	b := own(t, chainOf("", "hello", "", "", ", ", "world", ""))
	require.NoError(t, iotest.TestReader(struct{ io.Reader }{b}, []byte("hello, world")))
	assert.Nil(t, b.Next())
}

func TestReadAtConsumesNothing(t *testing.T) {
	b := own(t, chainOf("hello", "", ", ", "world").Discard(1))
	require.NoError(t, iotest.TestReader(io.NewSectionReader(b, 0, 11), []byte("ello, world")))
	_, err := b.ReadAt(make([]byte, 1), -1)
	assert.ErrorIs(t, err, msgblock.ErrRange)
	p := make([]byte, 4)
	n, err := b.ReadAt(p, 9)
	assert.Equal(t, io.EOF, err)
	assert.Equal(t, "ld", string(p[:n]))
	assert.Equal(t, "ello, world", text(b))
}

func TestWriteToKeepsWhatTheWriterRefuses(t *testing.T) {
	const whole = "abcdefg"
	for _, failure := range []error{errBroken, nil} {
		for accepted := range len(whole) {
			b, room := own(t, chainOf("ab", "", "cde", "fg")), accepted
			n, err := b.WriteTo(ioFunc(func(p []byte) (int, error) {
				if len(p) > room {
					return room, failure
				}
				room -= len(p)
				return len(p), nil
			}))
			assert.EqualValues(t, accepted, n)
			assert.ErrorIs(t, err, cmp.Or(failure, io.ErrShortWrite))
			var rest strings.Builder
			n, err = b.WriteTo(&rest)
			require.NoError(t, err)
			assert.EqualValues(t, len(whole)-accepted, n)
			assert.Equal(t, whole[accepted:], rest.String())
			assert.Zero(t, b.TotalLen())
		}
	}
}

func TestImpossibleCountsAreRefused(t *testing.T) {
	for _, count := range []int{-1, 1 << 20} {
		b := own(t, msgblock.CopyString("abc"))
		liar := ioFunc(func([]byte) (int, error) { return count, nil })
		_, err := b.WriteTo(liar)
		assert.ErrorIs(t, err, msgblock.ErrRange)
		_, err = b.ReadFrom(liar)
		assert.ErrorIs(t, err, msgblock.ErrRange)
		assert.Equal(t, []string{"abc"}, parts(b))
	}
}

func TestGrowingKeepsTheChainShort(t *testing.T) {
	want := bytes.Repeat([]byte("0123456"), 1<<19)
	written, read := own(t, msgblock.New(0)), own(t, msgblock.New(3))
	for piece := range slices.Chunk(want, 1000) {
		n, err := written.Write(piece)
		require.NoError(t, err)
		require.Equal(t, len(piece), n)
	}
	n, err := read.ReadFrom(iotest.DataErrReader(bytes.NewReader(want)))
	require.NoError(t, err)
	assert.EqualValues(t, len(want), n)
	for _, b := range []*msgblock.Block{written, read} {
		assert.True(t, bytes.Equal(want, b.AppendTo(nil)))
		assert.Less(t, len(parts(b)), 20)
	}
}

func TestReadFromKeepsWhatCameBeforeAnError(t *testing.T) {
	b := own(t, msgblock.New(3))
	n, err := b.ReadFrom(io.MultiReader(strings.NewReader("abc"), iotest.ErrReader(errBroken)))
	assert.ErrorIs(t, err, errBroken)
	assert.EqualValues(t, 3, n)
	assert.Equal(t, []string{"abc"}, parts(b))
}

func TestDuplicatesWriteWithoutColliding(t *testing.T) {
	b := own(t, msgblock.New(10))
	d := own(t, b.Duplicate())
	_, err := io.WriteString(b, "one")
	require.NoError(t, err)
	_, err = d.ReadFrom(strings.NewReader("two"))
	require.NoError(t, err)
	assert.Equal(t, "one two", text(b)+" "+text(d))
}
