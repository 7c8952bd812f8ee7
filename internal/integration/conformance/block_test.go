package conformance

import (
	"errors"
	"fmt"
	"maps"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
)

func TestBlock(t *testing.T) {
	replay(t, "block.txt", func(t *testing.T) operations {
		blocks := numberedBlocks{}
		t.Cleanup(blocks.releaseAll)
		return blocks.operations()
	})
}

// numberedBlocks holds every live view of a case.
type numberedBlocks map[int]*msgblock.Block

func (m numberedBlocks) operations() operations {
	return operations{
		"classof": func(a args) string {
			t := a.msgType(0)
			return fmt.Sprintf("value=%d class=%v isdata=%s", uint32(t), t.Class(), boolText(t.IsData()))
		},
		"new": func(a args) string {
			b := msgblock.New(a.int(1))
			m[a.int(0)] = b
			b.SetType(a.msgType(2))
			b.SetPriority(a.uint64(3))
			return blockOffsets(b)
		},
		"copy": func(a args) string {
			b := m.get(a, 0)
			err := b.Append(a.bytes(1))
			if errors.Is(err, msgblock.ErrNoSpace) {
				return "err=ENOSPC " + blockOffsets(b)
			}
			a.must(err)
			return blockOffsets(b)
		},
		"store":  m.change(func(b *msgblock.Block, a args) { copy(b.Writable(), a.bytes(1)) }),
		"poke":   m.change(func(b *msgblock.Block, a args) { copy(b.Bytes()[a.int(1):], a.bytes(2)) }),
		"rd":     m.change(func(b *msgblock.Block, a args) { a.must(b.AdvanceRead(a.int(1))) }),
		"wr":     m.change(func(b *msgblock.Block, a args) { a.must(b.AdvanceWrite(a.int(1))) }),
		"reset":  m.change(func(b *msgblock.Block, _ args) { b.Reset() }),
		"crunch": m.change(func(b *msgblock.Block, _ args) { b.Crunch() }),
		"resize": func(a args) string {
			b := m.get(a, 0)
			a.must(b.Resize(a.int(1)))
			return fmt.Sprintf("%s size=%d cap=%d", blockOffsets(b), b.Size(), b.Capacity())
		},
		"settype": func(a args) string {
			m.get(a, 0).SetType(a.msgType(1))
			return answerOK
		},
		"setprio": func(a args) string {
			m.get(a, 0).SetPriority(a.uint64(1))
			return answerOK
		},
		"cont": func(a args) string {
			var next *msgblock.Block
			if a.word(1) != "-" {
				next = m.get(a, 1)
			}
			m.get(a, 0).SetNext(next)
			return answerOK
		},
		"dup":   m.copyChain((*msgblock.Block).Duplicate),
		"clone": m.copyChain((*msgblock.Block).Clone),
		"release": func(a args) string {
			head := m.get(a, 0)
			for part := range head.All() {
				maps.DeleteFunc(m, func(_ int, b *msgblock.Block) bool { return b == part })
			}
			head.Release()
			return answerOK
		},
		"show": func(a args) string {
			b := m.get(a, 0)
			return fmt.Sprintf("%s size=%d cap=%d refs=%d type=%v prio=%d data=%s",
				blockOffsets(b), b.Size(), b.Capacity(), b.Refs(), b.Type(), b.Priority(), hexText(b.Bytes()))
		},
		"total": func(a args) string {
			b := m.get(a, 0)
			return fmt.Sprintf("len=%d size=%d cap=%d data=%s",
				b.TotalLen(), b.TotalSize(), b.TotalCapacity(), hexText(b.AppendTo(nil)))
		},
	}
}

func (m numberedBlocks) get(a args, i int) *msgblock.Block {
	b, ok := m[a.int(i)]
	require.True(a.t, ok, "%s: no block %s", a.where, a.word(i))
	return b
}

// change makes an operation whose answer is the block's offsets afterwards.
func (m numberedBlocks) change(do func(*msgblock.Block, args)) func(args) string {
	return func(a args) string {
		b := m.get(a, 0)
		do(b, a)
		return blockOffsets(b)
	}
}

func (m numberedBlocks) copyChain(copyOf func(*msgblock.Block) *msgblock.Block) func(args) string {
	return func(a args) string {
		b, first, parts := m.get(a, 0), a.int(1), 0
		for part := range copyOf(b).All() {
			m[first+parts] = part
			parts++
		}
		return fmt.Sprintf("parts=%d refs=%d", parts, b.Refs())
	}
}

func (m numberedBlocks) releaseAll() {
	for _, b := range m {
		b.SetNext(nil)
		b.Release()
	}
}

func blockOffsets(b *msgblock.Block) string {
	return fmt.Sprintf("len=%d space=%d", b.Len(), b.Space())
}
