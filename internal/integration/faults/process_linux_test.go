package faults

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

// inheritedDescriptors returns what a new process has open beside its standard streams.
func inheritedDescriptors(t testing.TB) (targets []string) {
	child := exec.CommandContext(t.Context(), testenv.Tool(t, "cat"))
	in, inErr := child.StdinPipe()
	out, outErr := child.StdoutPipe()
	require.NoError(t, errors.Join(inErr, outErr, child.Start()))
	defer func() { require.NoError(t, errors.Join(in.Close(), child.Wait())) }()
	enginetest.RoundTrip(t, struct {
		io.Reader
		io.Writer
	}{out, in}, "running")

	dir := fmt.Sprintf("/proc/%d/fd", child.Process.Pid)
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	for _, entry := range entries {
		if fd, _ := strconv.Atoi(entry.Name()); fd > syscall.Stderr {
			target, err := os.Readlink(filepath.Join(dir, entry.Name()))
			require.NoError(t, err)
			targets = append(targets, entry.Name()+" -> "+target)
		}
	}
	return targets
}

func TestInheritedSockets(t *testing.T) {
	fromParent := inheritedDescriptors(t)
	eachBackend(t, svc.Config{}, func(r rig) {
		check := func(after string) { assert.Equal(r, fromParent, inheritedDescriptors(r), "after %s", after) }
		check("starting the engine")

		a, path := r.listen(enginetest.NewEcho, acceptor.Config{}), r.socketPath()
		require.NoError(r, errorOf(acceptor.Listen(r.Engine, acceptor.Unix(path), enginetest.NewEcho, acceptor.Config{})))
		dialer := r.connector(connector.Config{})
		c, err := dialer.Connect(wait.Context(r), "tcp", a.Addr().String(), hooks{})
		require.NoError(r, errors.Join(err, errorOf(dialer.Connect(wait.Context(r), "unix", path, hooks{}))))
		r.awaitConnections(4)
		check("listening, accepting and connecting")

		require.NoError(r, c.Control(func(int) error { check("Control made its duplicate"); return nil }))
		duplicate, err := a.File()
		require.NoError(r, err)
		check("duplicating the listener")
		require.NoError(r, duplicate.Close())

		require.NoError(r, errorOf(dialer.Adopt(wait.Context(r), r.Dial(a.Addr()).TCP, hooks{})))
		check("adopting a net.Conn")

		inherited, addr := r.boundSocket()
		require.NoError(r, syscall.Listen(int(inherited.Fd()), 8))
		require.NotEqual(r, fromParent, inheritedDescriptors(r), "the test should see a socket that is passed on")
		require.NoError(r, errorOf(acceptor.Listen(r.Engine, acceptor.InheritFile(inherited), enginetest.NewEcho, acceptor.Config{})))
		enginetest.RoundTrip(r, r.Dial(addr), "hello")
		check("inheriting a listener")

		fd, other := r.SocketPair()
		r.adopt(fd, echoing)
		check("adopting a descriptor")
		enginetest.RoundTrip(r, other, "hello")

		sending, p := r.via(viaFile).pair(hooks{}, svc.ConnConfig{})
		r.fillSocket(sending, newSequence(0))
		require.NoError(r, newSequence(0).expect(p, 1))
		check("sendfile made its duplicate")
	})
}

// interruptThreads signals every thread of this process again and again. It uses
// SIGURG, which the runtime handles and otherwise ignores.
func interruptThreads(t testing.TB) (sent *atomic.Int64) {
	sent = new(atomic.Int64)
	ctx := wait.Context(t)
	var wg sync.WaitGroup
	t.Cleanup(wg.Wait)
	wg.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(200 * time.Microsecond) {
			threads, err := os.ReadDir("/proc/self/task")
			assert.NoError(t, err)
			for _, thread := range threads {
				if id, _ := strconv.Atoi(thread.Name()); syscall.Tgkill(os.Getpid(), id, syscall.SIGURG) == nil {
					sent.Add(1)
				}
			}
		}
	})
	return sent
}

func TestInterruptedCalls(t *testing.T) {
	testenv.SkipIfShort(t, "it waits for hundreds of signals")
	allRoutes.eachTransport(t, svc.Config{}, func(r rig) {
		log := &logRecorder{level: slog.LevelDebug}
		r = r.withEngine(svc.Config{Logger: slog.New(log)})
		signals := interruptThreads(r)
		addr, dialer := r.echoServer(), r.connector(connector.Config{Conn: svc.ConnConfig{KeepReading: true}})
		for i := 0; i < 5 || signals.Load() < 500; i++ {
			conn, err := dialer.DialContext(wait.Context(r), "tcp", addr.String())
			require.NoError(r, err)
			require.NoError(r, errors.Join(exchange(conn, i, mib), conn.(*svc.NetConn).CloseWrite(), expectEOF(conn), conn.Close()))
		}
		c, p := r.pair(hooks{}, svc.ConnConfig{})
		r.limitSendBuffer(c, 64*kib)
		require.NoError(r, errors.Join(c.Send(newSequence(0).block(2*mib)), c.Close(), newSequence(0).expectLast(p, 2*mib)))

		// A wait that began afresh after each signal would be late every time,
		// whereas a busy machine makes it late only now and then.
		const delay = 40 * time.Millisecond
		wait.Until(r, func() bool {
			start, fired := time.Now(), make(chan time.Duration, 1)
			r.Engine.Loops()[0].AfterFunc(delay, func() { fired <- time.Since(start) })
			took := wait.For(r, fired)
			require.GreaterOrEqual(r, took, delay)
			return took < delay+delay/2
		})
		r.awaitConnections(0)
		require.Empty(r, log.records())
	})
}
