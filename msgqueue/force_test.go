package msgqueue_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgqueue"
)

func TestForceEnqueueAtOverfillsInOrder(t *testing.T) {
	q := msgqueue.New(msgqueue.Config[int]{HighWater: 1, Priority: func(v int) uint64 { return uint64(v) }})
	for _, v := range []int{2, 1, 3} {
		full, err := q.ForceEnqueueAt(msgqueue.ByPriority, v)
		require.NoError(t, err)
		assert.True(t, full)
	}
	for _, want := range []int{3, 2, 1} {
		got, err := q.TryDequeue()
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
}
