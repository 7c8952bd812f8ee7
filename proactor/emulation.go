package proactor

import (
	"errors"
	"sync"
	"time"

	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/reactor"
)

// emulation carries out steps with ordinary system calls, when a reactor says
// that they will not wait. Steps on files may wait, and so run on worker goroutines;
// see startFileSteps.
type emulation struct {
	reactor *reactor.Reactor
	scratch []byte
	watches map[*Handle]*watch

	// runnable holds the steps to try in the next completion phase.
	runnable worklist[Op]

	fileQueue   []Op
	fileResults worklist[fileResult]
	fileSteps   int // how many are on worker goroutines now
	workers     sync.WaitGroup
}

type fileResult struct {
	op  *op
	n   int
	err error
}

// A watch is a handle's registration with the reactor, and the operations that wait
// for it to become readable and writable.
type watch struct {
	reactor.BaseHandler
	emulation      *emulation
	registration   *reactor.Registration
	interest       reactor.Mask
	reader, writer *op
}

func newEmulation(p *Proactor) (*emulation, error) {
	r, err := reactor.New(reactor.Config{Backend: reactor.Backend(p.cfg.Backend), Logger: p.cfg.Logger})
	if err != nil {
		return nil, err
	}
	return &emulation{reactor: r, watches: map[*Handle]*watch{}, scratch: make([]byte, p.cfg.Ring.BufferSize)}, nil
}

func (e *emulation) start(o *op) {
	switch {
	case o.step.onFile():
		e.fileQueue = append(e.fileQueue, refTo(o))
	case o.step == stepReadable, o.step == stepWritable, o.step == stepReceive:
		e.waitForReadiness(o)
	default:
		e.runnable.push(refTo(o))
	}
}

// waitForReadiness has o's step tried once its file descriptor is ready.
func (e *emulation) waitForReadiness(o *op) {
	h := o.target()
	w := e.watches[h]
	if w == nil {
		w = &watch{emulation: e}
		e.watches[h] = w
	}
	waiter, kind := w.direction(o.step.isRead())
	var err error
	switch {
	case w.registration == nil:
		w.registration, err = e.reactor.RegisterFD(int(h.fd), kind, w)
	case w.interest&kind == 0:
		err = w.registration.SetInterest(w.interest | kind)
	}
	switch {
	case err == nil:
		*waiter, w.interest = o, w.interest|kind
	case errors.Is(err, reactor.ErrNotPollable) && o.kind == kindWait:
		o.completeLater(nil)
	default:
		o.completeLater(err)
	}
}

func (w *watch) direction(reads bool) (waiter **op, kind reactor.Mask) {
	if reads {
		return &w.reader, reactor.Input
	}
	return &w.writer, reactor.Output
}

func (w *watch) HandleInput(int) error  { return w.ready(true) }
func (w *watch) HandleOutput(int) error { return w.ready(false) }

// ready makes the waiting step runnable. It keeps the interest until an event finds
// no step waiting, which saves two system calls when one operation follows another.
func (w *watch) ready(reads bool) error {
	waiter, kind := w.direction(reads)
	if *waiter == nil {
		w.interest &^= kind
		return w.registration.SetInterest(w.interest)
	}
	w.emulation.runnable.push(refTo(*waiter))
	*waiter = nil
	return nil
}

func (e *emulation) cancelStep(o *op) bool {
	if o.onFileWorker {
		return false
	}
	if w := e.watches[o.target()]; w != nil {
		if waiter, _ := w.direction(o.step.isRead()); *waiter == o {
			*waiter = nil
		}
	}
	return true
}

func (e *emulation) unregister(h *Handle) {
	if w := e.watches[h]; w != nil && w.registration != nil {
		_ = w.registration.Remove() // fails only if it is gone already
	}
	delete(e.watches, h)
}

func (e *emulation) poll(timeout time.Duration) (int, error) {
	e.startFileSteps()
	if e.runnable.len()+e.fileResults.len() > 0 {
		timeout = 0
	}
	ran, err := e.reactor.RunOnce(timeout)
	return max(e.runnable.len()+e.fileResults.len(), ran), err
}

func (e *emulation) startFileSteps() {
	for ; len(e.fileQueue) > 0 && e.fileSteps < diskThreads; e.fileQueue = e.fileQueue[1:] {
		if !e.fileQueue[0].stillInFlight() {
			continue
		}
		o := e.fileQueue[0].op
		var move func(fd int, offset int64) (int, error)
		switch o.step {
		case stepReadAt:
			move = o.vector().ReadAt
		case stepWriteAt:
			move = o.vector().WriteAt
		default:
			panic(noCaseFor(o.step))
		}
		fd, offset := int(o.target().fd), o.details.offset
		o.onFileWorker = true
		e.fileSteps++
		slots := o.handle.proactor.files.diskSemaphore()
		e.workers.Go(func() {
			slots <- struct{}{}
			n, err := move(fd, offset)
			<-slots
			_ = e.reactor.Post(func() { // the reactor stays open until every operation has completed
				e.fileSteps--
				e.fileResults.push(fileResult{o, n, err})
			})
		})
	}
}

func (e *emulation) reap() {
	e.runnable.drain(e.try)
	e.fileResults.drain(func(r fileResult) {
		r.op.onFileWorker = false
		r.op.stepDone(r.n, r.err)
	})
}

func (e *emulation) try(ref Op) {
	if !ref.stillInFlight() {
		return
	}
	o := ref.op
	switch n, err := e.systemCall(o); {
	case err != nil && sock.ShouldRetry(err):
		e.waitForReadiness(o)
	case o.step == stepReceive && n > 0:
		e.waitForReadiness(o) // first, as the callback may call runtime.Goexit
		o.deliverPiece(msgblock.Copy(e.scratch[:n]))
	default:
		o.stepDone(n, err)
	}
}

func (e *emulation) systemCall(o *op) (n int, err error) {
	h := o.target()
	switch fd := int(h.fd); {
	case o.step == stepReceive:
		n, err = sock.Recv(fd, e.scratch)
	case o.step == stepAccept:
		n, o.details.peer, err = sock.Accept(fd, true)
	case o.step == stepRecvFrom:
		n, o.details.peer, o.details.truncated, err = o.vector().RecvFrom(fd)
	case o.step == stepSendTo:
		n, err = o.vector().SendTo(fd, o.details.to)
	case o.step == stepRecv && h.notSocket:
		n, err = o.vector().Read(fd)
	case o.step == stepRecv:
		n, err = o.vector().Recv(fd)
	case o.step == stepSend && h.notSocket:
		n, err = o.vector().Write(fd)
	case o.step == stepSend:
		n, err = o.vector().Send(fd)
	case o.step == stepReadable, o.step == stepWritable: // readiness was all that it asked for
	default:
		panic(noCaseFor(o.step))
	}
	return n, err
}

func (e *emulation) interrupt() { e.reactor.Wake() }

func (e *emulation) close() {
	e.workers.Wait()
	_ = e.reactor.Close()
}
