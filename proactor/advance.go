package proactor

import (
	"errors"
	"io"
	"syscall"
	"time"

	"github.com/goace/goace/internal/sys/sock"
)

// This file moves an operation from step to step. All of it runs on the loop.

// starvedPause is how long a step waits after the kernel lacked memory.
const starvedPause = time.Millisecond

func (o *op) admit() {
	turn := o.joinQueue()
	if d := o.more; d != nil && !d.deadline.IsZero() {
		left := time.Until(d.deadline)
		if left <= 0 {
			o.cancel(byDeadline)
			return
		}
		d.timer = o.handle.proactor.loop.AfterFunc(left, func() { o.cancel(byDeadline) })
	}
	if turn {
		o.begin()
	}
}

func (o *op) queue() *opQueue {
	switch {
	case o.kind == kindTransmit:
		return &o.handle.writes
	case o.step.onFile(), o.kind == kindAccept && o.step == stepRecv:
		return &o.handle.loose
	case o.step.reads():
		return &o.handle.reads
	}
	return &o.handle.writes
}

// joinQueue reports whether it is o's turn.
func (o *op) joinQueue() bool {
	q := o.queue()
	q.push(o)
	return q.head == o || q == &o.handle.loose
}

// leaveQueue gives the next operation its turn.
func (o *op) leaveQueue() {
	q := o.queue()
	wasFirst := q.head == o
	q.remove(o)
	if wasFirst && q != &o.handle.loose && q.head != nil && q.head.phase == queued {
		q.head.begin()
	}
}

// begin starts the first step.
func (o *op) begin() {
	var err error
	switch o.kind {
	case kindAccept:
		err = o.handle.makeNonblocking()
	case kindConnect:
		err = sock.Connect(int(o.handle.fd), o.more.to)
	case kindReadAt, kindWriteAt:
		if err = o.handle.checkSeekable(); err == nil && o.block == nil {
			o.end(nil)
			return
		}
	case kindWrite, kindWriteSome, kindTransmit:
		if o.block == nil && (o.kind != kindTransmit || !o.nextPiece()) {
			o.end(nil)
			return
		}
	}
	if err != nil {
		o.end(err)
		return
	}
	o.drive()
}

func (o *op) drive() {
	p := o.handle.proactor
	o.phase = driving
	if o.step == stepSendFile {
		if p.files.start(o) {
			return
		}
		o.more.mustCopy = true
		o.nextPiece()
	}
	p.driver.start(o)
}

// withdraw is [driver.withdraw] for any step.
func (o *op) withdraw() bool {
	if o.step == stepSendFile {
		o.more.sending.stop()
		return false
	}
	return o.handle.proactor.driver.withdraw(o)
}

// cancel leaves o in its queue, and runs no callback.
func (o *op) cancel(why cause) {
	if o.cancelled != notCancelled || o.phase == ending {
		return
	}
	o.cancelled = why
	if o.phase == queued || o.withdraw() {
		o.end(why.err())
	}
}

// end has o complete in the next completion phase.
func (o *op) end(outcome error) {
	p := o.handle.proactor
	o.phase, o.details().outcome = ending, outcome
	p.ending.push(o)
}

// stepDone takes a step's result from the driver, in the completion phase.
func (o *op) stepDone(n int, err error) {
	var finished bool
	if err == nil {
		finished, err = o.progress(n)
	} else {
		finished, err = o.setback(err)
	}
	switch {
	case finished:
		o.complete(err)
	case o.cancelled != notCancelled:
		o.complete(o.cancelled.err())
	case err != nil:
		o.pause()
	default:
		p := o.handle.proactor
		o.drive()
		p.releaseSpent()
	}
}

func (o *op) progress(n int) (finished bool, err error) {
	switch o.kind {
	case kindReceive:
		if n == 0 {
			return true, io.EOF
		}
		return false, nil
	case kindRead, kindReadFull:
		return o.afterRead(n)
	case kindWrite, kindWriteSome:
		return o.afterWrite(n)
	case kindReadAt:
		o.more.offset += int64(n)
		return o.afterRead(n)
	case kindWriteAt:
		o.more.offset += int64(n)
		return o.afterWrite(n)
	case kindTransmit:
		return o.afterTransmit(n)
	case kindAccept:
		return o.afterAccept(n)
	case kindConnect:
		connected, err := sock.Connected(int(o.handle.fd))
		return connected || err != nil, err
	case kindReadDatagram:
		o.filled(n)
	case kindWriteDatagram:
		o.emptied(n)
	}
	return true, nil
}

// setback sorts a step's errors. Not finished means that the step is to be
// repeated: after a pause if there is an error, and otherwise at once.
func (o *op) setback(err error) (finished bool, _ error) {
	onStream := o.step == stepRecv || o.step == stepSend
	switch {
	case errors.Is(err, syscall.EINTR), errors.Is(err, syscall.ECANCELED), o.step == stepAccept && sock.IsAbortedAccept(err):
		return false, nil
	case errors.Is(err, syscall.ENOTSOCK) && onStream:
		err = o.target().makePlain()
		return err != nil, err
	case sock.IsOutOfMemory(err) && (onStream || o.step == stepReceive):
		return false, err
	}
	return true, err
}

func (o *op) pause() {
	o.phase = queued
	generation := o.generation.Load()
	o.handle.proactor.loop.AfterFunc(starvedPause, func() {
		if o.generation.Load() == generation && o.phase == queued {
			o.drive()
		}
	})
}

func (o *op) complete(err error) {
	h, p, done := o.handle, o.handle.proactor, o.done
	o.leaveQueue()
	r := Result{Handle: h, Token: o.token, Block: o.block, Requested: o.requested(), Moved: o.moved}
	if d := o.more; d != nil {
		r.Peer, r.Truncated = d.peer, d.truncated
		r.Conn, err = o.handOver(err)
	}
	switch o.kind {
	case kindConnect:
		r.Handle = nil
	case kindTransmit:
		p.spend(r.Block)
		p.spend(o.more.chunk)
		p.spend(o.more.trailer)
		r.Block = nil
	}
	if r.Err = err; err != nil && err != io.EOF { //nolint:errorlint // only our own, bare, stays bare
		r.Err = o.describe(err)
	}
	o.recycle()
	p.outstanding.Add(-1)
	h.closeIfIdle()
	p.report(done, &r)
}
