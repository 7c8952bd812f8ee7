//go:build linux

package reactor_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/reactor"
)

func TestEventfd(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		fd := r.own(unix.Eventfd(0, unix.EFD_CLOEXEC))
		r.watch(fd, reactor.Input, r.probe("a").on("input", drain))
		r.expect()
		_, err := unix.Write(fd, binary.NativeEndian.AppendUint64(nil, 3))
		require.NoError(t, err)
		r.expect("a input")
		r.expect()
	})
}

func TestTerminalIsReadableAtTheEndOfALine(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		const flags = unix.O_RDWR | unix.O_NOCTTY | unix.O_CLOEXEC
		master, err := unix.Open("/dev/ptmx", flags, 0)
		if err != nil {
			testenv.Missing(t, "no pseudo-terminals: "+err.Error())
		}
		require.NoError(t, unix.IoctlSetPointerInt(r.own(master, nil), unix.TIOCSPTLCK, 0))
		number, err := unix.IoctlGetUint32(master, unix.TIOCGPTN)
		require.NoError(t, err)
		r.watch(r.own(unix.Open(fmt.Sprint("/dev/pts/", number), flags, 0)), reactor.Input, r.probe("tty").on("input", drain))
		_, err = unix.Write(master, []byte("half a line"))
		require.NoError(t, err)
		r.expect()
		r.send(master)
		r.expect("tty input")
		r.expect()
	})
}

// Load can make any one wait long, but rounding would make them all so.
func TestSubMillisecondTimerIsNotRoundedOnEpoll(t *testing.T) {
	r := newRig(t, reactor.Config{Backend: reactor.Epoll})
	shortest := time.Hour
	for try := 0; try < 2000 && shortest >= time.Millisecond; try++ {
		start := time.Now()
		r.rounds.Store(0)
		r.AfterFunc(200*time.Microsecond, r.noting("timer"))
		r.expect("timer")
		shortest = min(shortest, time.Since(start))
		assert.LessOrEqual(t, r.rounds.Load(), int64(8), "it spun instead of sleeping")
	}
	assert.Less(t, shortest, time.Millisecond)
}

func TestNestingThroughFD(t *testing.T) {
	onEach(t, func(t *testing.T, outer *rig) {
		assert.Equal(t, outer.Backend() == reactor.Poll, outer.FD() == reactor.NoFD)
		inner := newRig(t, reactor.Config{Backend: reactor.Epoll})
		reg := outer.watch(inner.FD(), reactor.Input, outer.probe("inner").on("input", func(int) error {
			_, err := inner.RunOnce(0)
			return err
		}))
		expect := func(want ...string) {
			t.Helper()
			outer.expect("inner input")
			require.Equal(t, want, inner.take())
		}
		outer.expect()
		inner.post(func() { inner.post(inner.noting("second")) })
		expect()
		expect("second")
		outer.expect()
		inner.Wake()
		expect()
		socket := inner.watch(inner.readable(), reactor.Input, inner.probe("socket").on("input", drain))
		expect("socket input")
		triggers["close"](inner, inner.probe("a").on("close", func(int) error { return socket.Remove() }))
		expect("a close")
		expect("socket close")
		outer.staysIdle()
		require.NoError(t, reg.Remove())
	})
}

// Signals come faster than the timer is long, so it would never fire if each
// one began the wait afresh.
func TestInterruptedCalls(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		thread, deadline := unix.Gettid(), time.Now().Add(wait.Limit)
		var done, gaveUp atomic.Bool
		var sender sync.WaitGroup
		defer sender.Wait()
		defer done.Store(true)
		sender.Go(func() {
			for ; !done.Load() && !gaveUp.Load(); time.Sleep(100 * time.Microsecond) {
				assert.NoError(t, unix.Tgkill(os.Getpid(), thread, unix.SIGURG))
				gaveUp.Store(time.Now().After(deadline))
			}
		})
		near, far := r.pair()
		r.watch(near, reactor.Input, r.probe("a").on("input", drain))
		for _, delay := range []time.Duration{900 * time.Microsecond, 50 * time.Millisecond} {
			r.AfterFunc(delay, func() { r.send(far) })
			assert.Empty(t, r.round(true))
			r.expect("a input")
			r.sleepsThrough(delay)
		}
		assert.False(t, gaveUp.Load())
	})
}

func TestOwnDescriptorsAreNotInheritedAndGoAtClose(t *testing.T) {
	for _, backend := range backends() {
		before := leakcheck.Descriptors()
		r := newRig(t, reactor.Config{Backend: backend})
		own := slices.DeleteFunc(leakcheck.Descriptors(), func(d string) bool { return slices.Contains(before, d) })
		assert.Len(t, own, 2)
		for _, d := range own {
			fd, err := strconv.Atoi(strings.Fields(d)[0])
			require.NoError(t, err)
			flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
			require.NoError(t, err)
			assert.Equal(t, unix.FD_CLOEXEC, flags, d)
		}
		require.NoError(t, r.Close())
		assert.Equal(t, before, leakcheck.Descriptors())
	}
}
