package svc

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/goace/goace/msgblock"
)

func TestMailboxActsAsAQueueThatGivesAMessageOnlyToItsPool(t *testing.T) {
	pools := rapid.SampledFrom([]int{0, 1})
	workers := []*Workers{new(Workers), new(Workers)}
	rapid.Check(t, func(t *rapid.T) {
		var m mailbox
		var model []queuedMessage
		active := false
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				b, w := msgblock.New(rapid.IntRange(0, 5000).Draw(t, "size")), workers[pools.Draw(t, "pool")]
				require.Equal(t, !active, m.add(b, w))
				model, active = append(model, queuedMessage{b, w, memoryHeld(b)}), true
			},
			"first": func(t *rapid.T) {
				taker := workers[pools.Draw(t, "pool")]
				got := m.first(taker)
				if active = len(model) > 0; !active {
					require.Zero(t, got)
					return
				}
				require.True(t, got == model[0], "another message came first")
				if got.workers == taker {
					model = model[1:]
					got.block.Release()
				}
			},
			"": func(t *rapid.T) {
				load := 0
				for _, message := range model {
					load += message.load
				}
				require.Equal(t, load, m.load)
				require.Equal(t, active, m.active())
				require.Equal(t, len(model) > 0, m.waiting())
			},
		})
		rest := m.takeAll()
		require.Len(t, rest, len(model))
		for i, message := range rest {
			require.True(t, message == model[i])
			message.block.Release()
		}
		require.False(t, m.waiting())
		require.Zero(t, m.load)
	})
}

func TestMailboxThatIsNeverEmptyDoesNotGrow(t *testing.T) {
	var m mailbox
	w := new(Workers)
	m.add(nil, w)
	for range 10_000 {
		m.add(nil, w)
		m.first(w)
	}
	assert.Less(t, cap(m.messages), 20)
}

func TestFramesThatShareABufferDoNotEachCountForAllOfIt(t *testing.T) {
	b := msgblock.New(64 << 10)
	defer b.Release()
	require.NoError(t, b.Append([]byte("short")))
	assert.GreaterOrEqual(t, memoryHeld(b), 64<<10)
	view := b.Duplicate()
	defer view.Release()
	assert.Less(t, memoryHeld(view), 8<<10)
}
