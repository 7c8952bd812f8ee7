package faults

import (
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestStoppedProcessIsNoStall(t *testing.T) {
	testenv.SkipIfShort(t, "it stops a process for real time")
	const threshold = 600 * time.Millisecond
	if *isChild {
		engine := enginetest.Start(t, svc.Config{Loops: 1, StallThreshold: threshold})
		loop := engine.Loops()[0]
		require.NoError(t, loop.Post(func() {
			assert.NoError(t, syscall.Kill(os.Getpid(), syscall.SIGSTOP))
			time.Sleep(threshold / 20) // lets the look that is overdue find this callback
		}))
		wait.Until(t, func() bool { return loop.Stats().LongestRound > 2*threshold })
		require.Zero(t, engine.Stats().Stalls)
		return
	}
	t.Parallel()
	child := childCommand(t)
	require.NoError(t, child.Start())
	wait.Until(t, func() bool {
		pid, _ := syscall.Wait4(child.Process.Pid, nil, syscall.WUNTRACED|syscall.WNOHANG, nil)
		return pid == child.Process.Pid
	})
	time.Sleep(2 * threshold) // the length of the stop
	require.NoError(t, child.Process.Signal(syscall.SIGCONT))
	require.NoError(t, child.Wait())
}
