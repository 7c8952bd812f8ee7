//go:build !race && !goacedebug

package msgblock_test

import (
	"bytes"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/msgblock"
)

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	p := make([]byte, 512)
	var failure error
	allocs := testing.AllocsPerRun(100, func() {
		b := msgblock.New(4096)
		b.SetNext(msgblock.Copy(p))
		b.Next().SetNext(msgblock.Wrap(p))
		b.Duplicate().Release()
		b.Clone().Release()
		front, rest, err := b.Prepend(p[:4]).Split(100)
		if err != nil {
			failure = err
		}
		for part := range rest.All() {
			part.SetPriority(1)
		}
		front.Release()
		rest.Discard(600).Release()
	})
	require.NoError(t, failure)
	assert.Zero(t, allocs)
}

func TestHotAccessorsInline(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), testenv.Tool(t, "go"), "build", "-gcflags=-m", ".").CombinedOutput()
	require.NoError(t, err, "%s", out)
	methods := []string{"Len", "Size", "Space", "Capacity", "Bytes", "Next", "SetNext", "Type", "Priority", "AdvanceRead", "Release"}
	for _, method := range methods {
		assert.True(t, bytes.Contains(out, []byte("can inline (*Block)."+method+"\n")), method)
	}
}

func TestLeaksIsNilWithoutTheDebugTag(t *testing.T) {
	own(t, msgblock.New(1))
	assert.Nil(t, msgblock.Leaks())
}
