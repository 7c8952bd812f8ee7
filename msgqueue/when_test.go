package msgqueue_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/hook"
	"github.com/goace/goace/msgqueue"
)

func TestWhenCallsOnceAsSoonAsItsConditionHolds(t *testing.T) {
	q, calls := msgqueue.New(msgqueue.Config[int]{}), 0
	when := hook.Of(q).When
	hasTwo := func(s msgqueue.Stats) bool { return s.Count >= 2 }
	stop := when(q, hasTwo, func() { calls += q.Count() })
	require.True(t, when(q, hasTwo, func() { t.Error("called after stop") })())
	for _, want := range []int{0, 2, 2} {
		require.NoError(t, q.TryEnqueue(0))
		require.Equal(t, want, calls)
	}
	require.False(t, stop())
	require.False(t, when(q, hasTwo, func() { calls = -1 })())
	require.Equal(t, -1, calls)
}
