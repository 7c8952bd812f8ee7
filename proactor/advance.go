package proactor

import (
	"errors"
	"io"
	"syscall"
	"time"

	"github.com/goace/goace/internal/sys/sock"
)

// This file moves an operation from step to step. All of it runs on the loop.

// outOfMemoryRetryDelay is how long a step waits before it is repeated, after the
// kernel lacked memory for it.
const outOfMemoryRetryDelay = time.Millisecond

// enqueue puts a new operation into its handle's queue, starts the timer for its
// deadline, and begins it unless an earlier one must finish first.
func (o *op) enqueue() {
	mayBegin := o.joinQueue()
	if d := o.details; d != nil && !d.deadline.IsZero() {
		left := time.Until(d.deadline)
		if left <= 0 {
			o.cancel(byDeadline)
			return
		}
		d.timer = o.handle.proactor.loop.AfterFunc(left, func() { o.cancel(byDeadline) })
	}
	if mayBegin {
		o.begin()
	}
}

func (o *op) queue() *opQueue {
	switch {
	case o.kind == kindTransmit:
		return &o.handle.writes
	case o.step.onFile(), o.kind == kindAccept && o.step == stepRecv:
		return &o.handle.unordered
	case o.step.isRead():
		return &o.handle.reads
	}
	return &o.handle.writes
}

// joinQueue appends o to its queue, and reports whether it may begin at once.
func (o *op) joinQueue() bool {
	q := o.queue()
	q.push(o)
	return q.head == o || q == &o.handle.unordered
}

// leaveQueue removes o from its queue, and begins the operation that waited for it.
func (o *op) leaveQueue() {
	q := o.queue()
	wasFirst := q.head == o
	q.remove(o)
	if wasFirst && q != &o.handle.unordered && q.head != nil && q.head.phase == queued {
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
		err = sock.Connect(int(o.handle.fd), o.details.to)
	case kindReadAt, kindWriteAt:
		if err = o.handle.checkSeekable(); err == nil && o.block == nil {
			o.completeLater(nil)
			return
		}
	case kindWrite, kindWriteSome, kindTransmit:
		if o.block == nil && (o.kind != kindTransmit || !o.nextTransmitStep()) {
			o.completeLater(nil)
			return
		}
	}
	if err != nil {
		o.completeLater(err)
		return
	}
	o.startStep()
}

// startStep hands the present step to the driver, or to the fileSender.
func (o *op) startStep() {
	p := o.handle.proactor
	o.phase = inFlight
	if o.step == stepSendFile {
		if p.files.start(o) {
			return
		}
		o.details.mustCopy = true
		o.nextTransmitStep()
	}
	p.driver.start(o)
}

// cancelStep is [driver.cancelStep] for any step, including stepSendFile.
func (o *op) cancelStep() bool {
	if o.step == stepSendFile {
		o.details.sending.stop()
		return false
	}
	return o.handle.proactor.driver.cancelStep(o)
}

// cancel asks o to complete early. It leaves o in its queue and runs no callback, so
// it is safe while the queue is being walked.
func (o *op) cancel(why cancelCause) {
	if o.cancelled != notCancelled || o.phase == completing {
		return
	}
	o.cancelled = why
	if o.phase == queued || o.cancelStep() {
		o.completeLater(why.err())
	}
}

// completeLater has o complete with outcome in the next completion phase, which is
// the only place where callbacks may run.
func (o *op) completeLater(outcome error) {
	p := o.handle.proactor
	o.phase, o.ensureDetails().outcome = completing, outcome
	p.completing.push(o)
}

// stepDone takes a step's result from the driver, in the completion phase.
func (o *op) stepDone(n int, err error) {
	var finished bool
	if err == nil {
		finished, err = o.afterStep(n)
	} else {
		finished, err = o.classifyError(err)
	}
	switch {
	case finished:
		o.complete(err)
	case o.cancelled != notCancelled:
		o.complete(o.cancelled.err())
	case err != nil:
		o.retryLater()
	default:
		p := o.handle.proactor
		o.startStep()
		p.releaseDeferred()
	}
}

// afterStep records a step that succeeded with the result n. It reports whether the
// operation is finished, and if so with which error.
func (o *op) afterStep(n int) (finished bool, err error) {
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
		o.details.offset += int64(n)
		return o.afterRead(n)
	case kindWriteAt:
		o.details.offset += int64(n)
		return o.afterWrite(n)
	case kindTransmit:
		return o.afterTransmit(n)
	case kindAccept:
		return o.afterAccept(n)
	case kindConnect:
		connected, err := sock.Connected(int(o.handle.fd))
		return connected || err != nil, err
	case kindReadDatagram:
		o.recordRead(n)
	case kindWriteDatagram:
		o.recordWritten(n)
	}
	return true, nil
}

// classifyError decides whether a step's error finishes the operation. If not, the
// step is to be repeated: after a delay if an error is returned, and otherwise at
// once.
func (o *op) classifyError(err error) (finished bool, _ error) {
	onStream := o.step == stepRecv || o.step == stepSend
	switch {
	case errors.Is(err, syscall.EINTR), errors.Is(err, syscall.ECANCELED), o.step == stepAccept && sock.IsAbortedAccept(err):
		return false, nil
	case errors.Is(err, syscall.ENOTSOCK) && onStream:
		err = o.target().prepareNonSocket()
		return err != nil, err
	case sock.IsOutOfMemory(err) && (onStream || o.step == stepReceive):
		return false, err
	}
	return true, err
}

func (o *op) retryLater() {
	o.phase = queued
	generation := o.generation.Load()
	o.handle.proactor.loop.AfterFunc(outOfMemoryRetryDelay, func() {
		if o.generation.Load() == generation && o.phase == queued {
			o.startStep()
		}
	})
}

// complete recycles o, and then calls its callback with the result.
func (o *op) complete(err error) {
	h, p, done := o.handle, o.handle.proactor, o.done
	o.leaveQueue()
	r := Result{Handle: h, Token: o.token, Block: o.block, Requested: o.requested(), Moved: o.moved}
	if d := o.details; d != nil {
		r.Peer, r.Truncated = d.peer, d.truncated
		r.Conn, err = o.transferConn(err)
	}
	switch o.kind {
	case kindConnect:
		r.Handle = nil
	case kindTransmit:
		p.deferRelease(r.Block)
		p.deferRelease(o.details.chunk)
		p.deferRelease(o.details.trailer)
		r.Block = nil
	}
	if r.Err = err; err != nil && err != io.EOF { //nolint:errorlint // only a bare io.EOF is passed on unwrapped
		r.Err = o.wrapError(err)
	}
	o.recycle()
	p.outstanding.Add(-1)
	h.closeIfIdle()
	p.releaseAndCall(done, &r)
}
