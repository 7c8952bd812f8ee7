package svc

import (
	"time"

	"github.com/goace/goace/internal/buf/chain"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/reactor"
)

// noMemoryPause is how long a write waits after the kernel lacked memory.
const noMemoryPause = time.Millisecond

func (l *Loop) useReactor(cfg Config) (Backend, error) {
	r, err := reactor.New(reactor.Config{
		Backend: reactor.Backend(cfg.Backend), PostLimit: cfg.PostLimit, BusyPoll: cfg.BusyPoll,
		AfterRound: l.endRound, Logger: l.engine.logger,
	})
	if err != nil {
		return Auto, err
	}
	l.core = r
	return l.onReactor(r), nil
}

// onReactor has r serve the loop's connections and registrations.
func (l *Loop) onReactor(r *reactor.Reactor) Backend {
	l.reactor = r
	l.newConn = func() *Conn {
		t := new(reactorConn)
		t.transport = t
		return &t.Conn
	}
	return Backend(r.Backend())
}

// reactorConn is the transport that reads and writes when a reactor says it can.
type reactorConn struct {
	reactor.BaseHandler
	Conn
	registration *reactor.Registration
	inFlight     *msgblock.Block
	interest     reactor.Mask
	noMemory     bool // the write waits for a timer, and not for the socket
}

func (t *reactorConn) attach() (err error) {
	t.interest = reactor.Input
	t.registration, err = t.loop.reactor.RegisterFD(int(t.fd), t.interest, t)
	return err
}

// HandleInput makes the usual read and write itself. The processor mispredicts every
// return that follows a system call, so each function in between would cost time.
func (t *reactorConn) HandleInput(fd int) error {
	if t.in.is(awaitsRound) {
		return nil // it has a backlog to deliver first, at the end of this round
	}
	if t.beforeAdvance(); !t.wantsInput() {
		t.setInterest(t.interest &^ reactor.Input)
		t.advance()
		return nil
	}
	n, err := sock.Recv(fd, t.loop.readBuffer.Bytes)
	w := &t.loop.writer
	w.keepBatch()
	t.afterRead(n, err)
	n, err = 0, nil
	if batch := w.batchAtFront(); len(batch) > 0 && t.writesUnchanged() {
		n, err = sock.Send(fd, batch)
	}
	if w.commitKept(n); n > 0 {
		t.countOutput(int64(n), t.loop.meter.tick)
		t.noteWritten(int64(n))
	} else if err != nil && !sock.ShouldRetry(err) && !sock.IsOutOfMemory(err) {
		t.writeFailed(err)
	}
	t.advance()
	return nil
}

// writesUnchanged reports whether the front of the send queue would go to the socket
// now and as it is.
func (t *reactorConn) writesUnchanged() bool {
	return t.session() == nil && t.cfg.Conn.BufferSize == 0 && t.state.phase().mayWrite()
}

func (t *reactorConn) HandleOutput(int) error {
	if t.beforeAdvance(); t.inFlight == nil {
		t.writing, t.socketFull = false, false // awaitRoom has ended
	}
	t.send()
	t.advance()
	return nil
}

// beforeAdvance counts the connection as scheduled, so that sends need not queue it.
func (t *reactorConn) beforeAdvance() {
	t.loop.beginIO()
	t.scheduled.Store(true)
}

func (t *reactorConn) write(b *msgblock.Block) {
	t.inFlight = b
	t.send()
}

func (t *reactorConn) awaitRoom() {} // watch asks for Output while writing is set

// send writes what is in flight until the kernel takes no more.
func (t *reactorConn) send() {
	for v := &t.loop.vector; t.inFlight != nil; {
		if !t.state.phase().mayWrite() {
			t.dropInFlight()
			return
		}
		v.Gather(t.inFlight)
		offered := v.Len()
		n, err := v.Send(int(t.fd))
		v.Clear()
		if err != nil {
			t.sendFailed(err)
			return
		}
		var written *msgblock.Block
		written, t.inFlight = chain.SplitWritten(t.inFlight, n)
		t.wrote(n, t.inFlight == nil)
		t.release(written)
		if n < offered {
			t.socketFull = true
			return
		}
	}
}

func (t *reactorConn) sendFailed(err error) {
	switch {
	case sock.ShouldRetry(err):
		t.socketFull = true
	case sock.IsOutOfMemory(err):
		t.noMemory = true
		t.loop.AfterFunc(noMemoryPause, func() {
			t.noMemory = false
			t.schedule()
		})
	default:
		t.dropInFlight()
		t.writeFailed(err)
	}
}

func (t *reactorConn) dropInFlight() {
	dropped := t.inFlight
	t.inFlight, t.writing = nil, false
	t.release(dropped)
}

func (t *reactorConn) watch() {
	interest := t.interest & reactor.Input
	if t.reading {
		interest = reactor.Input
	}
	if t.writing && !t.noMemory {
		interest |= reactor.Output
	}
	t.setInterest(interest)
}

func (t *reactorConn) setInterest(interest reactor.Mask) {
	if interest == t.interest {
		return
	}
	t.interest = interest
	if err := t.registration.SetInterest(interest); err != nil {
		t.closeNow(err)
	}
}

func (t *reactorConn) stop() {
	if t.registration != nil {
		_ = t.registration.Remove() // fails only if the reactor has closed
	}
	t.dropInFlight()
}

func (t *reactorConn) retainFD() {}

func (t *reactorConn) close(fd int) { sock.CloseSocket(fd) }
