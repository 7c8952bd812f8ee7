package msgblock_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
)

func TestRewindStopsAtTheStartOfAWindow(t *testing.T) {
	front, rest, err := msgblock.CopyString("secretpublic").Split(6)
	require.NoError(t, err)
	own(t, rest)
	front.Release()
	require.NoError(t, rest.AdvanceRead(3))
	require.ErrorIs(t, rest.Rewind(4), msgblock.ErrRange)
	require.NoError(t, rest.Rewind(3))
	require.Equal(t, "public", text(rest))
}

func TestTruncatingASharedBlockLeavesTheOtherViewItsBytes(t *testing.T) {
	b := msgblock.CopyString("abcdef")
	own(t, b)
	queued := b.Duplicate()
	require.NoError(t, b.Truncate(2))
	require.ErrorIs(t, b.Append([]byte("x")), msgblock.ErrNoSpace)
	require.ErrorIs(t, b.Resize(6), msgblock.ErrNoSpace)
	_, err := b.Write([]byte("XY"))
	require.NoError(t, err)
	require.Equal(t, "abXY", text(b))
	b.Reset()
	require.Zero(t, b.Space())
	require.Equal(t, "abcdef", text(queued))
	queued.Release()
}
