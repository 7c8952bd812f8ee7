package proactor_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/svc"
)

// inChild runs body in a process of its own, for the test t alone.
func inChild(t *testing.T, body func()) {
	const marker = "GOACE_PROACTOR_CHILD"
	if os.Getenv(marker) != "" {
		body()
		return
	}
	self, err := os.Executable()
	require.NoError(t, err)
	cmd := exec.CommandContext(wait.Context(t), self, "-test.v", "-test.run=^"+strings.ReplaceAll(t.Name(), "/", "$/^")+"$")
	cmd.Env = append(append(os.Environ(), testenv.ChildEnv()...), marker+"=1")
	output, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", output)
	if bytes.Contains(output, []byte("--- SKIP")) {
		testenv.Missing(t, string(output))
	}
	require.Contains(t, string(output), "--- PASS: "+t.Name())
}

const (
	thisThread = 0
	allThreads = unix.SECCOMP_FILTER_FLAG_TSYNC
)

// refuse has one system call fail from now on.
func refuse(t *testing.T, call uint32, errno syscall.Errno, where uintptr) {
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}, // the call's number
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: call, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(errno)},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	require.NoError(t, unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	_, _, failure := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, where, uintptr(unsafe.Pointer(&program)))
	if failure != 0 {
		testenv.Missing(t, "seccomp: "+failure.Error())
	}
}

func TestFallbackWhenSeccompRefusesIOURing(t *testing.T) {
	for name, number := range map[string]uint32{
		"io_uring_setup": unix.SYS_IO_URING_SETUP, "io_uring_enter": unix.SYS_IO_URING_ENTER, "io_uring_register": unix.SYS_IO_URING_REGISTER,
	} {
		for _, errno := range []syscall.Errno{unix.EPERM, unix.ENOSYS} {
			t.Run(name+"_"+unix.ErrnoName(errno), func(t *testing.T) {
				inChild(t, func() {
					require.NoError(t, newRig(t, proactor.Config{Backend: proactor.URing}).Close())
					refuse(t, number, errno, allThreads)
					checkFallback(t, errno, name, "seccomp")
				})
			})
		}
	}
}

func checkFallback(t *testing.T, errno syscall.Errno, words ...string) {
	r := newRig(t, proactor.Config{})
	assert.Equal(t, proactor.Epoll, r.Backend())
	out, in := r.pair()
	r.transmit(in, proactor.Transmission{File: tempFile(t, []byte("works"))})
	assert.Equal(t, "works", r.do(out.ReadFull, msgblock.New(5)).ok())

	engine := enginetest.Start(t, svc.Config{})
	assert.Equal(t, svc.Epoll, engine.Backend())
	ln, err := acceptor.Listen(engine, enginetest.Loopback, enginetest.NewEcho, acceptor.Config{})
	require.NoError(t, err)
	enginetest.RoundTrip(t, enginetest.Dial(t, ln.Addr()), "works")

	_, newErr := proactor.New(proactor.Config{Backend: proactor.URing})
	_, startErr := svc.Start(svc.Config{Backend: svc.URing})
	for _, reason := range []error{r.Fallback(), engine.Fallback(), newErr, startErr} {
		assert.ErrorIs(t, reason, proactor.ErrNoURing)
		assert.ErrorIs(t, reason, errno)
		for _, word := range words {
			assert.ErrorContains(t, reason, word)
		}
	}
}

func TestEmulationKeepsFileTransfersOffTheLoop(t *testing.T) {
	inChild(t, func() {
		runtime.LockOSThread() // this thread is the loop
		refuse(t, unix.SYS_PREAD64, unix.EPERM, thisThread)
		refuse(t, unix.SYS_PWRITE64, unix.EPERM, thisThread)
		for _, backend := range []proactor.Backend{proactor.Epoll, proactor.Poll} {
			r, file := newRig(t, proactor.Config{Backend: backend}), tempFile(t, nil)
			_, err := file.WriteAt([]byte("x"), 0)
			require.ErrorIs(t, err, unix.EPERM)
			h := r.adopt(file)
			r.at(h.WriteAt, text("abc"), 0).ok()
			assert.Equal(t, "abc", r.at(h.ReadAt, msgblock.New(3), 0).ok())
		}
	})
}

func TestTerminal(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
		if err != nil {
			testenv.Missing(t, "no pseudo-terminals: "+err.Error())
		}
		keyboard, err := r.OpenFD(fd)
		require.NoError(t, errors.Join(err, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0)))
		number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
		require.NoError(t, err)
		fd, err = unix.Open(fmt.Sprint("/dev/pts/", number), unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
		require.NoError(t, err)
		terminal, err := r.OpenFD(fd)
		require.NoError(t, err)

		line, next := r.do(terminal.Read, msgblock.New(80)), r.do(terminal.Read, msgblock.New(80))
		r.settle()
		r.do(keyboard.Write, text("typed\n"))
		assert.Equal(t, "typed\n", line.ok())
		r.settle()
		next.op.Cancel()
		next.fails(proactor.ErrCanceled)
	})
}

// limitLockedMemory makes the process one to which RLIMIT_MEMLOCK applies.
func limitLockedMemory(t *testing.T, bytes uint64) {
	const nobody = 65534
	err := unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Cur: bytes, Max: bytes})
	if err == nil && os.Geteuid() == 0 {
		err = syscall.Setresuid(nobody, nobody, 0)
		t.Cleanup(func() { _ = syscall.Setresuid(0, 0, 0) }) // to write coverage data
	}
	if err != nil {
		testenv.Missing(t, "cannot limit locked memory: "+err.Error())
	}
}

func TestRingsMadeAndClosedInARowFitTheLockedMemoryLimit(t *testing.T) {
	inChild(t, func() {
		require.NoError(t, newRig(t, proactor.Config{Backend: proactor.URing}).Close())
		// The account is the user's, so a full limit would starve that user's
		// other processes. What fits a part of the usual 8 MiB fits all of it.
		limit := uint64(4 << 20)
		if os.Geteuid() == 0 {
			limit = 8 << 20
		}
		limitLockedMemory(t, limit)
		for i := range 200 {
			p, err := proactor.New(proactor.Config{Backend: proactor.URing})
			require.NoError(t, err, "proactor %d", i)
			require.NoError(t, p.Close())
		}
	})
}

func TestFallbackWithoutLockedMemory(t *testing.T) {
	inChild(t, func() {
		limitLockedMemory(t, 4096)
		p, err := proactor.New(proactor.Config{})
		require.NoError(t, err)
		require.NoError(t, p.Close())
		switch reason := p.Fallback(); {
		case errors.Is(reason, unix.ENOMEM):
			checkFallback(t, unix.ENOMEM, "RLIMIT_MEMLOCK")
		case reason != nil:
			t.Skip(reason)
		default: // some kernels do not count rings against the limit, and theirs must then work
			r := newRig(t, proactor.Config{})
			require.Equal(t, proactor.URing, r.Backend())
			out, in := r.pair()
			r.do(in.Write, text("works")).ok()
			assert.Equal(t, "works", r.do(out.ReadFull, msgblock.New(5)).ok())
		}
	})
}

func TestAcceptOutOfDescriptorsFailsAndRecovers(t *testing.T) {
	inChild(t, func() {
		each(t, func(t *testing.T, r *rig) {
			listener, addr := r.listener()
			enginetest.Dial(t, addr)
			var usual unix.Rlimit
			require.NoError(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &usual))
			// poll(2) refuses more descriptors than the limit.
			require.NoError(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 3, Max: usual.Max}))
			err := r.do(listener.Accept, nil).wait().Err
			require.NoError(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &usual))
			assert.ErrorIs(t, err, unix.EMFILE)
			r.do(listener.Accept, nil).ok()
		})
	})
}

func TestAcceptKnowsThePeerOfAResetConnection(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		listener, addr := r.listener()
		peer := enginetest.Dial(t, addr)
		require.NoError(t, errors.Join(peer.SetLinger(0), peer.Close()))
		accept := r.do(listener.Accept, nil)
		accept.ok()
		assert.Equal(t, addrOf(t, peer.LocalAddr()), accept.Peer)
	})
}

func TestConnectToAFullBacklogEndsAtItsDeadline(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		listener, addr := r.listener()
		require.NoError(t, unix.Listen(listener.FD(), 0))
		enginetest.Dial(t, addr)
		r.start(listener.WaitReadable).ok()
		c := r.call()
		c.started(r.Connect(inetaddr.Addr{}, addr, c.within(20*time.Millisecond)))
		assert.Nil(t, c.fails(os.ErrDeadlineExceeded).Conn)

		c = r.connect(inetaddr.Addr{}, addr)
		r.settle()
		require.NoError(t, r.Close())
		c.fails(proactor.ErrClosed)
	})
}

func TestInterruptedCalls(t *testing.T) {
	eachStream(t, func(t *testing.T, r *rig, out, in *proactor.Handle) {
		ctx, stop := context.WithCancel(wait.Context(t))
		var signaller sync.WaitGroup
		defer signaller.Wait()
		defer stop()
		signaller.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(100 * time.Microsecond) {
				threads, _ := os.ReadDir("/proc/self/task")
				for _, thread := range threads {
					id, _ := strconv.Atoi(thread.Name())
					_ = unix.Tgkill(os.Getpid(), id, unix.SIGURG) // the runtime handles it
				}
			}
		})
		// A wait that began again at each signal would never end.
		read := r.call()
		read.started(out.Read(msgblock.New(1), read.within(30*time.Millisecond))).fails(os.ErrDeadlineExceeded)
		r.transmit(in, proactor.Transmission{File: tempFile(t, noise(plenty))})
		sameBytes(t, noise(plenty), []byte(r.do(out.ReadFull, msgblock.New(plenty)).ok()))
		assert.NoError(t, ctx.Err())
	})
}
