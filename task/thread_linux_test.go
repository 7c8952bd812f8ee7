package task_test

import (
	"context"
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/task"
)

// staysOnItsThread gives the scheduler many chances to move the caller.
func staysOnItsThread() error {
	thread := syscall.Gettid()
	for range 50 {
		time.Sleep(time.Microsecond)
		if now := syscall.Gettid(); now != thread {
			return fmt.Errorf("moved from thread %d to %d", thread, now)
		}
	}
	return nil
}

func TestLockedWorkersKeepTheirThreads(t *testing.T) {
	const workers = 8
	tk, _ := open(t, task.Config{
		Workers: workers, LockOSThread: true,
		Svc: func(context.Context, *task.Task) error { return staysOnItsThread() },
	})
	require.NoError(t, tk.Wait(t.Context()))

	pool := task.NewPool(workers, func(context.Context, int) error { return staysOnItsThread() },
		task.PoolConfig[int]{LockOSThread: true})
	for i := range workers {
		require.NoError(t, pool.TrySubmit(i))
	}
	require.NoError(t, pool.Shutdown(t.Context()))
}
