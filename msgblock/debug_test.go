//go:build goacedebug

package msgblock_test

import (
	"io"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
)

func makeIt() *msgblock.Block     { return msgblock.CopyString("abc") }
func releaseIt(b *msgblock.Block) { b.Release() }

func TestUseAfterReleaseSaysWhere(t *testing.T) {
	b := makeIt()
	stale := b.Bytes()
	releaseIt(b)
	assert.Equal(t, "\xdb\xdb\xdb", string(stale))
	other := own(t, makeIt()) // would take b's place if blocks were reused
	for i, use := range []func(){
		b.Release, b.Reset, b.Crunch,
		func() { b.Len() }, func() { b.Bytes() }, func() { b.Writable() }, func() { b.Next() },
		func() { b.Priority() }, func() { b.SetType(0) }, func() { b.TotalLen() },
		func() { b.Duplicate() }, func() { b.Clone() }, func() { b.Discard(0) }, func() { b.Prepend(nil) },
		func() { other.SetNext(b) }, func() { _ = b.Append(nil) }, func() { _, _, _ = b.Split(0) },
		func() { _, _ = b.Write(nil) }, func() { _, _ = b.WriteTo(io.Discard) },
	} {
		assert.Regexp(t, `(?s)made at:.*makeIt.*released at:.*releaseIt`, panicText(use), i)
	}
}

func TestLeaksSayWhereBlocksWereMade(t *testing.T) {
	require.Empty(t, msgblock.Leaks())
	b := makeIt()
	d := b.Duplicate()
	require.Len(t, msgblock.Leaks(), 2)
	d.Release()
	require.Len(t, msgblock.Leaks(), 1)
	assert.Contains(t, msgblock.Leaks()[0], "makeIt")
	b.Release()
	assert.Empty(t, msgblock.Leaks())
}
