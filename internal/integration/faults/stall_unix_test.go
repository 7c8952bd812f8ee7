//go:build unix

package faults

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestStoppedProcessIsNotBlamedOnPeer(t *testing.T) {
	testenv.SkipIfShort(t, "it waits for real timeouts")
	eachBackend(t, svc.Config{Loops: 1}, func(r rig) {
		if *isChild {
			addrs, _ := serveTimed(r)
			require.NoError(r, json.NewEncoder(os.Stdout).Encode(addrs))
			require.NoError(r, errorOf(io.Copy(io.Discard, os.Stdin)))
			return
		}
		r.Parallel()
		requireNoBlame(r, func() (timedAddrs, stallFunc) { return startTimedChild(r) })
	})
}

// startTimedChild has a child process call serveTimed. It is killed when the test ends.
func startTimedChild(r rig) (addrs timedAddrs, stall stallFunc) {
	child := childCommand(r.T)
	_, inErr := child.StdinPipe() // lets the child end if this process dies
	out, outErr := child.StdoutPipe()
	require.NoError(r, errors.Join(inErr, outErr, child.Start()))
	r.Cleanup(func() { _ = child.Wait() })
	for lines := bufio.NewScanner(out); json.Unmarshal(lines.Bytes(), &addrs) != nil; {
		require.True(r, lines.Scan(), "the child gave no addresses")
	}
	return addrs, func() func() {
		require.NoError(r, child.Process.Signal(syscall.SIGSTOP))
		var status syscall.WaitStatus
		wait.Until(r, func() bool {
			pid, _ := syscall.Wait4(child.Process.Pid, &status, syscall.WUNTRACED|syscall.WNOHANG, nil)
			return pid == child.Process.Pid
		})
		return func() { require.NoError(r, child.Process.Signal(syscall.SIGCONT)) }
	}
}
