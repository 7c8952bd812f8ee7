package faults

import (
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
)

// awaitSteady waits until a counter stops changing. On a busy machine it may return
// early, so use it only to make a bug more likely to show, never to make a test pass.
func awaitSteady(counter func() int64) {
	for last := int64(-1); last != counter(); time.Sleep(15 * time.Millisecond) {
		last = counter()
	}
}

// liveMemory returns the bytes of heap and stacks that are in use, pools excluded.
func liveMemory() int64 {
	runtime.GC()
	runtime.GC() // a sync.Pool survives one collection
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc + m.StackInuse)
}

// requireIdle fails if the process keeps using a twentieth of a core. It allows
// some windows for earlier work, the collector's included, to end.
func requireIdle(t testing.TB) {
	t.Helper()
	const window = 60 * time.Millisecond
	var used time.Duration
	for range 50 {
		before := cpuTime(t)
		time.Sleep(window)
		if used = cpuTime(t) - before; used < window/20 {
			return
		}
	}
	t.Fatalf("the process is spinning: it used %v of CPU time in %v", used, window)
}

// resources counts what can leak. Blocks are counted only in a debug build.
type resources struct{ goroutines, descriptors, blocks int }

func countResources() resources {
	return resources{runtime.NumGoroutine(), countDescriptors(), len(msgblock.Leaks())}
}

// requireRestored waits until there is no more of anything than there was.
func (was resources) requireRestored(t testing.TB) {
	t.Helper()
	for deadline := time.Now().Add(wait.Limit); ; time.Sleep(time.Millisecond) {
		now := countResources()
		if now.goroutines <= was.goroutines && now.descriptors <= was.descriptors && now.blocks <= was.blocks {
			return
		}
		require.True(t, time.Now().Before(deadline), "leak: %+v grew to %+v", was, now)
	}
}
