package dgram_test

import (
	"errors"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestInheritedSockets(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		childsDescriptors := func() string {
			out, err := exec.Command(testenv.Tool(t, "ls"), "-l", "/proc/self/fd/").Output()
			require.NoError(t, err)
			require.Contains(t, string(out), "pipe:")
			return string(out)
		}
		before := strings.Count(childsDescriptors(), "socket:")
		server := new(testHandler).serve(t, startEngine(t, svc.Config{Loops: 3}), listen(t, ":0"), dgram.ServerConfig{})
		_, err := dial(t, addr("127.0.0.1:0").WithPort(server.Addr().Port())).SyscallConn()
		require.NoError(t, err)
		joined(t, dgram.MulticastConfig{}, addr("239.1.1.1:5000"), "lo")
		assert.Equal(t, before, strings.Count(childsDescriptors(), "socket:"))
	})
}

func TestServeThatRunsOutOfDescriptorsLeaksNothing(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		engine := startEngine(t, svc.Config{Loops: 3})
		before := leakcheck.Descriptors()

		// With room for just one more descriptor, the second sibling fails.
		socket := listen(t, ":0")
		spare, err := unix.Dup(0)
		require.NoError(t, err)
		var limit unix.Rlimit
		require.NoError(t, errors.Join(unix.Close(spare), unix.Getrlimit(unix.RLIMIT_NOFILE, &limit)))
		require.NoError(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: uint64(spare + 1), Max: limit.Max}))
		_, err = dgram.Serve(engine, socket, func() dgram.Handler { return dgram.BaseHandler{} }, dgram.ServerConfig{})
		require.NoError(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit))
		assert.ErrorIs(t, err, syscall.EMFILE)
		assert.Equal(t, before, leakcheck.Descriptors())
	})
}

// gVisor accepts SO_REUSEPORT on a bound socket, but still refuses the port to others. Taking
// the option off again just before the next bind makes Linux answer in the same way.
func TestServeUsesOneSocketIfABoundPortCannotBeShared(t *testing.T) {
	var fds []int
	socket := listenWith(t, "127.0.0.1:0", dgram.Config{Control: new(func(fd int) error {
		fds = append(fds, fd)
		return unix.SetsockoptInt(fds[0], unix.SOL_SOCKET, unix.SO_REUSEPORT, 0)
	})})
	var h testHandler
	server := h.serve(t, startEngine(t, svc.Config{Loops: 3}), socket, dgram.ServerConfig{})
	assert.Len(t, fds, 2)
	client := dial(t, server.Addr())
	send(t, client, "served", dgram.Header{})
	expect(t, client, "served")
	require.NoError(t, server.Shutdown(wait.Context(t)))
	assert.Len(t, h.causes, 1)
}

// Serve must not take these errors to mean that the system allows only one socket.
func TestControlThatFailsForASiblingFailsServe(t *testing.T) {
	for _, want := range []error{unix.EOPNOTSUPP, unix.EADDRINUSE} {
		var outcome error
		s := listenWith(t, "127.0.0.1:0", dgram.Config{Control: new(func(int) error { return outcome })})
		outcome = want
		_, err := dgram.Serve(startEngine(t, svc.Config{Loops: 2}), s, func() dgram.Handler { return dgram.BaseHandler{} }, dgram.ServerConfig{})
		assert.ErrorIs(t, err, want)
	}
}
