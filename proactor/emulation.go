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
// that they will not wait.
type emulation struct {
	reactor *reactor.Reactor
	scratch []byte
	watches map[*Handle]*watch

	// runnable holds the steps to try in the next completion phase.
	runnable worklist[Op]

	fileQueue   []Op
	fileResults worklist[fileResult]
	fileSteps   int // on workers now
	workers     sync.WaitGroup
}

type fileResult struct {
	op  *op
	n   int
	err error
}

// A watch is a handle's registration, with the steps that wait on it.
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
	switch o.step {
	case stepReadAt, stepWriteAt:
		e.fileQueue = append(e.fileQueue, note(o))
	case stepReadable, stepWritable, stepReceive:
		e.await(o)
	default:
		e.runnable.push(note(o))
	}
}

// await has o tried once its descriptor is ready.
func (e *emulation) await(o *op) {
	h := o.target()
	w := e.watches[h]
	if w == nil {
		w = &watch{emulation: e}
		e.watches[h] = w
	}
	waiter, kind := w.side(o.step.reads())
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
		o.end(nil)
	default:
		o.end(err)
	}
}

func (w *watch) side(reads bool) (waiter **op, kind reactor.Mask) {
	if reads {
		return &w.reader, reactor.Input
	}
	return &w.writer, reactor.Output
}

func (w *watch) HandleInput(int) error  { return w.ready(true) }
func (w *watch) HandleOutput(int) error { return w.ready(false) }

// ready drops an interest only once nobody wants its event, which saves two
// system calls when one operation follows another.
func (w *watch) ready(reads bool) error {
	waiter, kind := w.side(reads)
	if *waiter == nil {
		w.interest &^= kind
		return w.registration.SetInterest(w.interest)
	}
	w.emulation.runnable.push(note(*waiter))
	*waiter = nil
	return nil
}

func (e *emulation) withdraw(o *op) bool {
	if o.held {
		return false
	}
	if w := e.watches[o.target()]; w != nil {
		if waiter, _ := w.side(o.step.reads()); *waiter == o {
			*waiter = nil
		}
	}
	return true
}

func (e *emulation) forget(h *Handle) {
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
	_, err := e.reactor.RunOnce(timeout)
	return e.runnable.len() + e.fileResults.len(), err
}

func (e *emulation) startFileSteps() {
	for ; len(e.fileQueue) > 0 && e.fileSteps < diskThreads; e.fileQueue = e.fileQueue[1:] {
		if !e.fileQueue[0].live() {
			continue
		}
		o := e.fileQueue[0].op
		move, fd, offset := o.vector().WriteAt, int(o.target().fd), o.more.offset
		if o.step.reads() {
			move = o.more.vector.ReadAt
		}
		o.held = true
		e.fileSteps++
		slots := o.handle.proactor.files.diskSemaphore()
		e.workers.Go(func() {
			slots <- struct{}{}
			n, err := move(fd, offset)
			<-slots
			_ = e.reactor.Post(func() { // open until every operation has completed
				e.fileSteps--
				e.fileResults.push(fileResult{o, n, err})
			})
		})
	}
}

func (e *emulation) reap() {
	e.runnable.drain(e.try)
	e.fileResults.drain(func(r fileResult) {
		r.op.held = false
		r.op.stepDone(r.n, r.err)
	})
}

func (e *emulation) try(noted Op) {
	if !noted.live() {
		return
	}
	o := noted.op
	switch n, err := e.call(o); {
	case err != nil && sock.ShouldRetry(err):
		e.await(o)
	case o.step == stepReceive && n > 0:
		e.await(o) // first, as the callback may not return
		o.received(msgblock.Copy(e.scratch[:n]))
	default:
		o.stepDone(n, err)
	}
}

func (e *emulation) call(o *op) (n int, err error) {
	h := o.target()
	switch fd := int(h.fd); {
	case o.step == stepReceive:
		n, err = sock.Recv(fd, e.scratch)
	case o.step == stepAccept:
		n, o.more.peer, err = sock.Accept(fd, true)
	case o.step == stepRecvFrom:
		n, o.more.peer, o.more.truncated, err = o.vector().RecvFrom(fd)
	case o.step == stepSendTo:
		n, err = o.vector().SendTo(fd, o.more.to)
	case o.step == stepRecv && h.plain:
		n, err = o.vector().Read(fd)
	case o.step == stepRecv:
		n, err = o.vector().Recv(fd)
	case o.step == stepSend && h.plain:
		n, err = o.vector().Write(fd)
	case o.step == stepSend:
		n, err = o.vector().Send(fd)
	}
	return n, err
}

func (e *emulation) interrupt() { e.reactor.Wake() }

func (e *emulation) close() {
	e.workers.Wait()
	_ = e.reactor.Close()
}
