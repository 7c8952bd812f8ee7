package ring

import (
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/testenv"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

// newRing locks the test's goroutine to its thread, which then ends with the test.
func newRing(t *testing.T, entries, maxBuffers, bufferSize int) *Ring {
	runtime.LockOSThread()
	r, err := New(entries, maxBuffers, bufferSize)
	if err != nil {
		testenv.Missing(t, "io_uring: "+err.Error())
	}
	t.Cleanup(r.Close)
	return r
}

func enter(t *testing.T, r *Ring) (ready int) {
	t.Helper()
	ready, err := r.Enter(0)
	require.NoError(t, err)
	return ready
}

func pushNops(r *Ring, first, count int) {
	for i := range count {
		r.Nop(uint64(FirstTag + first + i))
	}
}

func expectNops(t *testing.T, r *Ring, first, count int) {
	t.Helper()
	for i := range count {
		c, ok := r.Next()
		require.True(t, ok, "completion %d", first+i)
		require.Equal(t, uint64(FirstTag+first+i), c.Tag)
	}
}

func TestOneEnterSubmitsTheWholeBacklog(t *testing.T) {
	for _, entries := range []int{1, 8, 512} {
		r := newRing(t, entries, 1, 64)
		for _, count := range []int{5000, entries, entries + 1, 1} {
			pushNops(r, 0, count)
			require.Equal(t, count, enter(t, r))
			assert.Zero(t, r.sqFlags.Load()&sqOverflow)
			expectNops(t, r, 0, count)
			require.Zero(t, enter(t, r))
		}
	}
}

func TestCompletionsKeepTheirOrderWhenSomeWereNotTaken(t *testing.T) {
	r := newRing(t, 4, 1, 64)
	pushNops(r, 0, 100)
	enter(t, r)
	expectNops(t, r, 0, 30)
	pushNops(r, 100, 100)
	require.Equal(t, 170, enter(t, r))
	expectNops(t, r, 30, 170)
}

func TestBacklogIsSubmittedAfterAnOverflow(t *testing.T) {
	r := newRing(t, 4, 1, 64)
	pushed := 0
	for ; pushed < 3*len(r.cqes); pushed += 4 {
		pushNops(r, pushed, 4)
		enter(t, r)
	}
	require.NotZero(t, r.sqFlags.Load()&sqOverflow)
	pushNops(r, pushed, 100)
	require.Equal(t, pushed+100, enter(t, r))
	expectNops(t, r, 0, pushed+100)
}
