package svc

import (
	"errors"
	"io"
	"math"
	"syscall"

	"github.com/goace/goace/internal/sock"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/reactor"
)

func (l *Loop) useRing(cfg Config) (Backend, error) {
	p, err := proactor.New(proactor.Config{
		Backend: URing, Ring: cfg.Ring, PostLimit: cfg.PostLimit, AfterRound: l.endRound, Logger: l.engine.logger,
		OpLimit: math.MaxInt, // a connection has at most two
	})
	if err != nil {
		return Auto, err
	}
	if l.reactor, err = reactor.New(reactor.Config{Logger: l.engine.logger}); err != nil {
		_ = p.Close()
		return Auto, err
	}
	l.core = p
	l.newConn = func() *Conn {
		t := new(ringConn)
		t.transport = t
		return &t.Conn
	}
	if err := l.nestReactor(p); err != nil {
		l.free()
		return Auto, err
	}
	return URing, nil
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
			l.stir()
			_, err = l.reactor.RunOnce(0)
		}
		if err == nil {
			_, err = h.WaitReadable(wait)
		}
		if err != nil && !errors.Is(err, proactor.ErrClosed) {
			l.engine.logger.Error("event loop failed", "error", err)
			l.engine.stop(stopped)
		}
	}
	_, err = h.WaitReadable(wait)
	return err
}

// ringConn is the transport that keeps a receive and at most one write in flight.
type ringConn struct {
	Conn
	handle *proactor.Handle
}

func (t *ringConn) attach() (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.handle, err = t.loop.core.(*proactor.Proactor).OpenFD(int(t.fd)); err != nil {
		t.fd = -1 // OpenFD has closed it
	}
	return err
}

func (t *ringConn) watch() {
	if !t.reading || t.receiving {
		return
	}
	_, err := t.handle.Receive(proactor.Request{Done: ringReceived, Token: t})
	if t.receiving = err == nil; err != nil {
		t.abort(err)
	}
}

func ringReceived(r proactor.Result) {
	t := r.Token.(*ringConn)
	t.loop.stir()
	t.set(0)
	if r.More {
		if !t.cancelling && !t.wantsInput() {
			// What still comes is held. A write that this catches is started again.
			t.cancelling = true
			t.handle.Cancel()
		}
		t.received(r.Block)
		return
	}
	t.receiving, t.cancelling = false, false
	if errors.Is(r.Err, io.EOF) {
		t.receivedEOF()
	} else if err := t.failure(r.Err); err != nil {
		t.readFailed(err)
	}
}

func (t *ringConn) write() {
	wire := t.wire
	t.wire = nil
	_, err := t.handle.WriteSome(wire, proactor.Request{Done: ringWritten, Token: t})
	if t.writing = err == nil; err != nil {
		t.abort(err)
	}
}

func ringWritten(r proactor.Result) {
	t := r.Token.(*ringConn)
	t.loop.stir()
	t.writing = false
	t.wrote(int(r.Moved), r.Block)
	if err := t.failure(r.Err); err != nil {
		t.writeFailed(err)
	}
	if t.finished {
		t.conclude()
	} else {
		t.set(0)
	}
}

// failure returns what an operation's error means for the connection, if anything.
func (t *ringConn) failure(err error) error {
	if err == nil || t.finished || errors.Is(err, proactor.ErrCanceled) {
		return nil
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno // reads the same on every back end
	}
	return err
}

func (t *ringConn) stop() bool {
	if t.writing {
		t.handle.Cancel()
	}
	return !t.writing
}

// outliveCore takes a descriptor of the connection's own, as the proactor will close
// the handle's. If none is to be had, the connection ends without one.
func (t *ringConn) outliveCore() {
	t.mu.Lock()
	defer t.mu.Unlock()
	fd, err := sock.Dup(int(t.fd))
	if t.fd = int32(fd); err != nil {
		t.fd = -1
	}
}

func (t *ringConn) close(fd int) {
	if t.handle == nil {
		return
	}
	if fd >= 0 && fd != t.handle.FD() {
		sock.CloseSocket(fd) // from outliveCore
	}
	_ = t.handle.Close()
}
