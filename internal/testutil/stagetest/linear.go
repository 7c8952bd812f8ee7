package stagetest

import (
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
)

// Allocated returns the bytes that f allocates when it starts with empty pools.
// No other test may be running.
func Allocated(f func()) uint64 {
	runtime.GC()
	runtime.GC() // a sync.Pool survives one collection
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

// Linear checks that f(10n) allocates about ten times as much as f(n). Growth by
// doubling can make that twenty; quadratic growth would make it a hundred.
func Linear(t testing.TB, n int, f func(n int)) {
	t.Helper()
	const noise = 64 << 10
	small, large := Allocated(func() { f(n) }), Allocated(func() { f(10 * n) })
	t.Logf("%d bytes allocated at size %d, and %d at size %d", small, n, large, 10*n)
	require.Less(t, large, 25*small+noise)
}
