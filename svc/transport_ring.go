package svc

import (
	"cmp"
	"errors"
	"io"
	"math"
	"math/bits"
	"runtime"
	"syscall"

	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/reactor"
)

func (l *Loop) useRing(cfg Config) (Backend, error) {
	p, err := proactor.New(proactor.Config{
		Backend: URing, Ring: ringWithinBudget(cfg), PostLimit: cfg.PostLimit, BusyPoll: cfg.BusyPoll,
		AfterRound: l.endRound, Logger: l.engine.logger,
		OpLimit: math.MaxInt, // no limit is needed, as a connection has at most two operations
	})
	if err != nil {
		return Auto, err
	}
	l.core = p
	if err := l.onRing(p); err != nil {
		_ = p.Close()
		return Auto, err
	}
	return URing, nil
}

// ringWithinBudget lowers the default number of receive buffers so that those of all loops take
// about an eighth of a memory budget. The budget sees input only after a round has read it.
func ringWithinBudget(cfg Config) proactor.RingConfig {
	const fewest, usual, usualSize = 32, 512, 64 << 10
	ring := cfg.Ring
	if cfg.MemoryBudget > 0 && ring.Buffers == 0 && ring.BufferSize >= 0 {
		perLoop := cfg.MemoryBudget / 8 / int64(cmp.Or(cfg.Loops, runtime.GOMAXPROCS(0)))
		buffers := min(max(perLoop/int64(cmp.Or(ring.BufferSize, usualSize)), fewest), usual)
		ring.Buffers = 1 << (bits.Len64(uint64(buffers)) - 1)
	}
	return ring
}

// onRing has p serve the loop's connections, and poll a reactor for its registrations.
func (l *Loop) onRing(p *proactor.Proactor) (err error) {
	if l.reactor, err = reactor.New(reactor.Config{Logger: l.engine.logger}); err != nil {
		return err
	}
	l.newConn = func() *Conn {
		t := new(ringConn)
		t.transport = t
		return &t.Conn
	}
	if err = l.nestReactor(p); err != nil {
		_ = l.reactor.Close()
	}
	return err
}

// closeNested closes the reactor that the ring polls, if there is one.
func (l *Loop) closeNested() {
	if l.nested != nil {
		_ = l.nested.Close()
		_ = l.reactor.Close()
	}
}

// nestReactor has the ring drive the reactor that serves RegisterFD.
func (l *Loop) nestReactor(p *proactor.Proactor) error {
	fd, err := sock.Dup(l.reactor.FD())
	if err != nil {
		return err
	}
	h, err := p.OpenFD(fd)
	if err != nil {
		return err
	}
	var wait proactor.Request
	wait.Done = func(r proactor.Result) {
		err := r.Err
		if err == nil {
			_, err = h.WaitReadable(wait) // first, as a callback may call runtime.Goexit
		}
		if l.nestedEnded = err != nil; err == nil {
			l.markAwake()
			_, err = l.reactor.RunOnce(0)
		}
		if err != nil && !errors.Is(err, proactor.ErrClosed) && !errors.Is(err, proactor.ErrHandleClosed) {
			l.engine.logger.Error("event loop failed", "error", err)
			l.engine.stop(stopped)
		}
	}
	if _, err = h.WaitReadable(wait); err != nil {
		_ = h.Close()
		return err
	}
	l.nested = h
	return nil
}

// ringConn is the transport that keeps a receive and at most one write in flight.
type ringConn struct {
	Conn
	handle *proactor.Handle
}

// A receiveMode says how a ringConn gets its input.
type receiveMode uint8

const (
	receiveIdle receiveMode = iota
	// receiveArmed has a multishot receive, which takes all that arrives.
	receiveArmed
	// receiveCancelling waits for that receive to end, as it took more than was wanted.
	receiveCancelling
	// receiveByRead then reads the socket once in a round, until it is empty. A peer
	// that floods so gets its share and no more, and what it sends waits in the kernel.
	receiveByRead
)

// maxRingBacklog is how far a multishot receive may run ahead of the connection's share.
const maxRingBacklog = 4 * inputShare

func (t *ringConn) attach() (err error) {
	t.loop.fdMu.Lock()
	defer t.loop.fdMu.Unlock()
	if t.handle, err = t.loop.core.(*proactor.Proactor).OpenFD(int(t.fd)); err != nil {
		t.fd = -1 // OpenFD has closed it
	}
	return err
}

func (t *ringConn) watch() {
	switch {
	case !t.reading:
	case t.ringReceive == receiveIdle:
		if _, err := t.handle.Receive(proactor.Request{Done: ringReceived, Token: t}); err != nil {
			t.closeNow(err)
		} else {
			t.ringReceive = receiveArmed
		}
	case t.ringReceive != receiveByRead:
	case !t.in.hasShare(t.loop.round):
		t.loop.resumeNextRound(&t.Conn)
	default:
		t.schedule()
		n, err := sock.Recv(int(t.fd), t.loop.readBuffer.Bytes)
		if n == 0 {
			t.ringReceive = receiveIdle
		}
		t.afterRead(n, err)
	}
}

func ringReceived(r proactor.Result) {
	t := r.Token.(*ringConn)
	t.loop.markAwake()
	t.schedule()
	if r.More {
		if t.ringReceive == receiveArmed && !t.takesMore() {
			// What still comes is held. A write that this cancels is started again.
			t.ringReceive = receiveCancelling
			t.handle.Cancel()
		}
		t.received(pieceOf(r.Block))
		return
	}
	if t.ringReceive = receiveIdle; errors.Is(r.Err, proactor.ErrCanceled) {
		t.ringReceive = receiveByRead
	} else if errors.Is(r.Err, io.EOF) {
		t.receivedEOF()
	} else if err := t.failure(r.Err); err != nil {
		t.readFailed(err)
	}
}

// takesMore reports whether the multishot receive may go on.
func (t *ringConn) takesMore() bool {
	if t.in.is(awaitsRound) {
		return t.backlog() < maxRingBacklog
	}
	return t.wantsInput()
}

func (t *ringConn) write(b *msgblock.Block) {
	if _, err := t.handle.WriteSome(b, proactor.Request{Done: ringWritten, Token: t}); err != nil {
		t.writing = false
		t.closeNow(err)
	}
}

func (t *ringConn) awaitRoom() {
	if _, err := t.handle.WaitWritable(proactor.Request{Done: ringWritten, Token: t}); err != nil {
		t.writing = false
		t.closeNow(err)
	}
}

func ringWritten(r proactor.Result) {
	t, rest := r.Token.(*ringConn), r.Block
	t.loop.markAwake()
	t.schedule()
	if r.Moved > 0 {
		t.wrote(int(r.Moved), rest == nil)
	}
	err := t.failure(r.Err)
	if err == nil && rest != nil && t.state.phase().mayWrite() {
		t.write(rest)
		return
	}
	t.writing, t.socketFull = false, false
	if t.release(rest); err != nil {
		t.writeFailed(err)
	}
}

// failure returns what an operation's error means for the connection, if anything.
func (t *ringConn) failure(err error) error {
	if err == nil || t.state.phase() >= phaseStopping || errors.Is(err, proactor.ErrCanceled) {
		return nil
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno // without the proactor's wrapping, so that it reads the same on every back end
	}
	return err
}

func (t *ringConn) stop() {
	if t.writing {
		t.handle.Cancel()
	}
}

// retainFD takes a descriptor of the connection's own, as the proactor will close
// the handle's. If none is to be had, the connection ends without one.
func (t *ringConn) retainFD() {
	fd, err := sock.Dup(int(t.fd))
	if err != nil {
		fd = -1
	}
	t.setFD(fd)
}

func (t *ringConn) close(fd int) {
	if t.handle == nil {
		return
	}
	if fd >= 0 && fd != t.handle.FD() {
		sock.CloseSocket(fd) // from retainFD
	}
	_ = t.handle.Close()
}
