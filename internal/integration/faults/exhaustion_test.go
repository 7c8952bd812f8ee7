//go:build unix

package faults

import (
	"flag"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

var isChild = flag.Bool("child", false, "set by a test that runs itself in a process of its own")

// inChild reports whether this is the test's own process. If not, it runs that.
func inChild(t *testing.T) bool {
	if *isChild {
		return true
	}
	output, err := childCommand(t).CombinedOutput()
	require.NoError(t, err, "%s", output)
	require.Contains(t, string(output), "--- PASS: "+t.Name())
	return false
}

// childCommand returns a command that runs only this test, with -child.
func childCommand(t *testing.T) *exec.Cmd {
	self, err := os.Executable()
	require.NoError(t, err)
	pattern := "^" + strings.ReplaceAll(t.Name(), "/", "$/^") + "$"
	child := exec.CommandContext(t.Context(), self, "-child", "-test.v", "-test.timeout=5m", "-test.run="+pattern)
	child.Env = append(os.Environ(), testenv.ChildEnv()...)
	return child
}

// exhaustDescriptors leaves the process none, until release is called.
func exhaustDescriptors(t testing.TB) (release func()) {
	var limit syscall.Rlimit
	require.NoError(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	limit.Cur = 128
	require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit))
	var taken []int
	for {
		fd, err := syscall.Dup(syscall.Stderr)
		if err != nil {
			require.ErrorIs(t, err, syscall.EMFILE)
			break
		}
		taken = append(taken, fd)
	}
	return sync.OnceFunc(func() {
		for _, fd := range taken {
			_ = syscall.Close(fd)
		}
	})
}

func TestOutOfDescriptors(t *testing.T) {
	testenv.SkipIfShort(t, "it measures CPU time in a child process")
	eachBackend(t, svc.Config{}, func(r rig) {
		if !inChild(r.T) {
			return
		}
		log := &logRecorder{level: slog.LevelInfo}
		r = r.withEngine(svc.Config{Logger: slog.New(log)})
		a := r.listen(enginetest.NewEcho, acceptor.Config{})
		staying, leaving := r.Dial(a.Addr()), r.Dial(a.Addr())
		enginetest.RoundTrip(r, staying, "before")
		enginetest.RoundTrip(r, leaving, "before")
		conns, peers := make([]servedConn, len(allRoutes)), make([]*peer, len(allRoutes))
		for i, route := range allRoutes {
			conns[i], peers[i] = r.via(route).pair(echoing, svc.ConnConfig{})
		}
		a.Suspend()
		waiting := make([]*peer, 10)
		for i := range waiting {
			waiting[i] = r.Dial(a.Addr())
		}
		release := exhaustDescriptors(r)
		defer release()
		a.Resume()

		wait.Until(r, func() bool { return a.Stats().Failures >= 4 })
		requireIdle(r)
		require.NoError(r, exchange(staying, 0, mib))
		for i, route := range allRoutes { // sendfile would need a descriptor, so the file is copied
			require.NoError(r, conns[i].Send(newSequence(i).block(mib)), route)
			require.NoError(r, newSequence(i).expect(peers[i], mib), route)
			require.NoError(r, exchange(peers[i], i, mib), route)
		}
		require.EqualValues(r, 2, a.Stats().Accepted)
		require.ErrorIs(r, errorOf(r.connector(connector.Config{}).Connect(wait.Context(r), "tcp", a.Addr().String(), echoing)), syscall.EMFILE)
		require.ErrorIs(r, errorOf(svc.Start(svc.Config{Backend: r.Engine.Backend()})), syscall.EMFILE)

		require.NoError(r, leaving.CloseWrite()) // frees one descriptor
		enginetest.RoundTrip(r, waiting[0], "took its place")
		release()
		for _, p := range waiting {
			enginetest.RoundTrip(r, p, "waited in the backlog")
		}
		require.Len(r, log.records(), 1)
		require.Equal(r, 1, log.count(syscall.EMFILE))
	})
}
