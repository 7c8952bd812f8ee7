package reactor_test

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"syscall"
	"testing"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/reactor"
)

func (r *rig) register(source syscall.Conn, interest reactor.Mask, h reactor.Handler) *reactor.Registration {
	reg, err := r.Register(source, interest, h)
	require.NoError(r.t, err)
	return reg
}

func TestUnreadInputIsReportedEveryRound(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		near, far := r.pair()
		r.watch(near, reactor.Input, r.probe("a").on("input", func(fd int) error {
			assert.Equal(t, near, fd)
			return nil
		}))
		r.expect()
		r.send(far)
		r.expect("a input")
		r.expect("a input")
		require.NoError(t, drain(near))
		r.expect()
	})
}

func TestListenerAndDatagramSocket(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		ln, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		packets, err := net.ListenPacket("udp", "127.0.0.1:0")
		require.NoError(t, err)
		for addr, source := range map[net.Addr]syscall.Conn{ln.Addr(): ln.(syscall.Conn), packets.LocalAddr(): packets.(syscall.Conn)} {
			r.register(source, reactor.Input, r.probe("a").on("input", failing))
			r.expect()
			c, err := net.Dial(addr.Network(), addr.String())
			require.NoError(t, err)
			_, err = c.Write([]byte{1})
			require.NoError(t, err)
			r.expect("a input", "a close boom")
			require.NoError(t, c.Close())
		}
		require.NoError(t, errors.Join(ln.Close(), packets.Close()))
	})
}

// urgent makes a socket with urgent data, ordinary data and room to write.
func (r *rig) urgent() *net.TCPConn {
	near, far := r.tcpPair()
	reg := r.register(near, reactor.Exception, r.probe("urgent"))
	r.expect()
	raw, err := far.SyscallConn()
	require.NoError(r.t, err)
	require.NoError(r.t, raw.Control(func(fd uintptr) { err = sendUrgent(int(fd), []byte("x!")) }))
	require.NoError(r.t, err)
	r.expect("urgent exception")
	require.NoError(r.t, reg.Remove())
	r.expect("urgent close")
	return near
}

func TestUrgentDataIsAnExceptionUntilRead(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		got := make([]byte, 1)
		r.register(r.urgent(), reactor.Exception, r.probe("a").on("exception", func(fd int) error {
			return receiveUrgent(fd, got)
		}))
		r.expect("a exception")
		assert.Equal(t, "!", string(got))
		r.expect()
	})
}

func TestInterestSuspendResumeRemove(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		fd := r.readable()
		reg := r.watch(fd, 0, r.probe("a"))
		assert.Equal(t, fd, reg.FD())
		r.expect()
		require.NoError(t, reg.SetInterest(reactor.Input|reactor.Output))
		r.expect("a output", "a input")
		require.NoError(t, errors.Join(reg.Suspend(), reg.Suspend(), reg.SetInterest(reactor.Input)))
		assert.Equal(t, reactor.Input, reg.Interest())
		r.expect()
		require.NoError(t, reg.Resume())
		r.expect("a input")
		require.NoError(t, reg.Remove())
		assert.Empty(t, r.take(), "HandleClose ran inside Remove")

		r.watch(fd, reactor.Output, r.probe("heir"))
		for _, err := range []error{reg.Remove(), reg.Suspend(), reg.Resume(), reg.SetInterest(reactor.Input)} {
			assert.ErrorIs(t, err, reactor.ErrRemoved)
		}
		r.expect("heir output", "a close")
	})
}

func TestRefusalsLeaveTheReactorUnchanged(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		h, fd := r.probe("refused"), r.readable()
		reg := r.watch(fd, reactor.Input, r.probe("first"))
		refusal := func(_ *reactor.Registration, err error) error { return err }

		dir, err := os.Open(t.TempDir())
		require.NoError(t, err)
		file, err := os.Create(filepath.Join(dir.Name(), "file"))
		require.NoError(t, err)
		for _, f := range []*os.File{dir, file} {
			assert.ErrorIs(t, refusal(r.Register(f, reactor.Input, h)), reactor.ErrNotPollable)
			assert.ErrorIs(t, refusal(r.Register(f, 0, h)), reactor.ErrNotPollable)
			require.NoError(t, f.Close())
			assert.Error(t, refusal(r.Register(f, reactor.Input, h)))
		}
		assert.ErrorIs(t, refusal(r.RegisterFD(fd, reactor.Output, h)), reactor.ErrRegistered)
		assert.ErrorIs(t, refusal(r.RegisterFD(-1, reactor.Input, h)), syscall.EBADF)
		assert.ErrorIs(t, refusal(r.RegisterFD(1<<30, reactor.Input, h)), syscall.EBADF)
		assert.ErrorContains(t, refusal(r.Register(nil, reactor.Input, h)), "nil source")
		assert.ErrorContains(t, refusal(r.RegisterFD(r.readable(), reactor.Input, nil)), "nil handler")
		assert.ErrorContains(t, refusal(r.RegisterFD(r.readable(), 1<<9, h)), "invalid interest")
		assert.ErrorContains(t, reg.SetInterest(1<<9), "invalid interest")
		r.expect("first input")
	})
}

func TestEdgeTriggeringReportsOnlyChanges(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		near, far := r.pair()
		reg := r.watch(near, reactor.Input, r.probe("a"))
		require.NoError(t, reg.Suspend())
		err := reg.SetInterest(reactor.Input | reactor.EdgeTriggered)
		require.NoError(t, reg.Resume())
		if r.Backend() == reactor.Poll {
			assert.ErrorIs(t, err, errors.ErrUnsupported, "refused even while suspended")
			return
		}
		require.NoError(t, err)
		for range 2 {
			r.send(far)
			r.expect("a input")
			r.expect()
		}
		r.send(far)
		r.post(func() { assert.NoError(t, reg.Suspend()) })
		assert.Empty(t, r.round(true))
		require.NoError(t, reg.Resume())
		r.expect("a input") // the edge that Suspend swallowed
	})
}

func TestErrorEndsTheWholeRegistrationOnce(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		r.watch(r.readable(), reactor.Input|reactor.Output, r.probe("a").on("output", failing))
		r.expect("a output", "a close boom")
		require.NoError(t, r.Close())
		assert.Empty(t, r.take())
	})
}

type closeOnly struct {
	reactor.BaseHandler
	causes []error
}

func (h *closeOnly) HandleClose(_ int, cause error) { h.causes = append(h.causes, cause) }

func TestMissingCallbackDoesNotSpin(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		h := &closeOnly{}
		r.watch(r.readable(), reactor.Input, h)
		r.watch(r.readable(), reactor.Output, h)
		require.NoError(t, r.Notify(h, reactor.Exception))
		r.schedule(h, nil, 0, 1)
		r.subscribe(h, someSignal)
		r.raise(someSignal)
		r.until(func() bool { return len(h.causes) >= 5 })
		r.expect()
		assert.Len(t, h.causes, 5)
		for _, cause := range h.causes {
			assert.ErrorIs(t, cause, reactor.ErrUnhandled)
		}
	})
}

func TestEarlierCallbackSilencesALaterOne(t *testing.T) {
	onEach(t, func(_ *testing.T, r *rig) {
		removed := r.watch(r.readable(), reactor.Input, r.probe("removed"))
		suspended := r.watch(r.readable(), reactor.Input, r.probe("suspended"))
		r.watch(r.readable(), reactor.Output, r.probe("a").on("output", func(int) error {
			return errors.Join(removed.Remove(), suspended.Suspend())
		}))
		r.expect("a output", "removed close")
	})
}

func TestCoupledDirections(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		near, far := r.pair()
		h := r.probe("a").on("input", drain)
		reg := r.watch(near, reactor.Input|reactor.Output, h)
		r.expect("a output") // while the read is pending
		h.on("output", func(int) error { return reg.SetInterest(reactor.Input) })
		r.send(far)
		r.expect("a output", "a input")
		r.expect()
		r.send(far)
		r.expect("a input")
		assert.Equal(t, reactor.Input, reg.Interest())
	})
}

func TestRegistrationKeepsItsSourceAlive(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		near, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
		require.NoError(t, err)
		source := weak.Make(near)
		r.register(near, reactor.Input, r.probe("a"))
		runtime.GC()
		require.NotNil(t, source.Value())
		require.NoError(t, errors.Join(source.Value().Close(), r.Close()))
	})
}

func TestChangesFromOtherGoroutinesReachASleepingLoop(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		r.start()
		var workers sync.WaitGroup
		for range 4 {
			fd, events := r.readable(), make(chan string, 1)
			h := r.probe("a").on("close", func(int) error { events <- "close"; return nil })
			workers.Go(func() {
				for range 200 {
					reg := r.watch(fd, 0, h)
					h.on("input", func(int) error {
						defer func() { events <- "input" }()
						return reg.Suspend()
					})
					assert.NoError(t, reg.SetInterest(reactor.Input))
					assert.Equal(t, "input", wait.For(t, events))
					assert.NoError(t, reg.Resume())
					assert.Equal(t, "input", wait.For(t, events))
					assert.NoError(t, reg.Remove())
					assert.Equal(t, "close", wait.For(t, events))
				}
			})
		}
		workers.Wait()
	})
}
