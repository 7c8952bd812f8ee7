package proactor

import (
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/event/timerq"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/msgblock"
)

// A kind is what the caller asked for.
type kind uint8

const (
	kindRead kind = iota
	kindReadFull
	kindReceive
	kindWrite
	kindWriteSome
	kindWait
	kindReadDatagram
	kindWriteDatagram
	kindAccept
	kindConnect
	kindReadAt
	kindWriteAt
	kindTransmit
)

func (k kind) String() string {
	return [...]string{
		kindRead: "read", kindReadFull: "read", kindReceive: "receive", kindWrite: "write", kindWriteSome: "write",
		kindWait: "wait", kindReadDatagram: "read datagram", kindWriteDatagram: "write datagram", kindAccept: "accept",
		kindConnect: "connect", kindReadAt: "read file", kindWriteAt: "write file", kindTransmit: "transmit file",
	}[k]
}

// A step is one request to the kernel. An operation is a series of them. Steps that
// read come before stepSend, which isRead relies on. A new step needs a case in
// ringDriver.start, and one in the emulation's systemCall or startFileSteps.
type step uint8

const (
	stepRecv step = iota
	stepReceive
	stepRecvFrom
	stepAccept
	stepReadable
	stepReadAt
	stepSend
	stepSendTo
	stepWritable
	stepWriteAt
	stepSendFile // carried out by fileSender, not by the driver
)

func (s step) isRead() bool { return s < stepSend }
func (s step) onFile() bool { return s == stepReadAt || s == stepWriteAt }

// noCaseFor is the panic of a driver that has not been taught a step.
func noCaseFor(s step) string { return fmt.Sprintf("proactor: the driver has no case for step %d", s) }

// A cancelCause is why an operation was cancelled.
type cancelCause uint8

const (
	notCancelled cancelCause = iota
	byCaller
	byDeadline
	byHandleClose
	byProactorClose
)

func (c cancelCause) err() error {
	return [...]error{nil, ErrCanceled, os.ErrDeadlineExceeded, ErrHandleClosed, ErrClosed}[c]
}

// A phase is the state of an operation. The usual order is queued, inFlight, and
// then completion straight from stepDone. One that finishes anywhere else, such as
// in cancel, is completing until the loop can run its callback. After ENOMEM an
// operation goes back from inFlight to queued.
type phase uint8

const (
	queued     phase = iota // waiting for an earlier operation, or to repeat a step
	inFlight                // the driver or the fileSender has the step, and will call stepDone
	completing              // in Proactor.completing, waiting for its callback
)

// An op is an operation in progress. Every idle connection holds one, so what
// Receive does not need is in details.
type op struct {
	generation atomic.Uint64 // rises at completion, so that an old Op does not match a reused op

	handle     *Handle
	prev, next *op
	done       func(Result)
	token      any
	block      *msgblock.Block
	details    *details
	moved      int64

	slot, sequence uint32 // ringDriver: the index in slots, and the number of the request
	polling        bool   // ringDriver: the step got EAGAIN, and a poll is in flight instead
	onFileWorker   bool   // emulation: a worker goroutine has the step, which cannot be cancelled
	kind           kind
	step           step
	phase          phase
	cancelled      cancelCause
}

type details struct {
	requested int64 // zero if it is just what has moved and what is left to write
	vector    sock.Vector
	cursor    *msgblock.Block // the first view with space to read into
	deadline  time.Time
	timer     *timerq.Timer
	invalid   error // a bad argument, for which submit refuses the operation
	outcome   error // the result of an operation that is completing

	to        syscall.Sockaddr
	peer      inetaddr.Addr
	truncated bool

	other          *Handle // the connection accepted, or the file transmitted
	offset, left   int64
	chunk, trailer *msgblock.Block
	sending        *fileTransfer // set during stepSendFile
	mustCopy       bool          // sendfile cannot be used
}

var (
	opPool      = sync.Pool{New: func() any { return new(op) }}
	detailsPool = sync.Pool{New: func() any { return new(details) }}
)

func newOp(h *Handle, k kind, s step, req Request) *op {
	o := opPool.Get().(*op)
	o.handle, o.kind, o.step, o.done, o.token = h, k, s, req.Done, req.Token
	if !req.Deadline.IsZero() {
		o.ensureDetails().deadline = req.Deadline
	}
	return o
}

func (o *op) ensureDetails() *details {
	if o.details == nil {
		o.details = detailsPool.Get().(*details)
	}
	return o.details
}

// submit hands o to the loop, or refuses and recycles it.
func (o *op) submit() (Op, error) {
	p := o.handle.proactor
	started := Op{p, o, o.generation.Load()}
	var err error
	p.mu.Lock()
	switch {
	case p.closed:
		err = ErrClosed
	case o.handle.closed:
		err = ErrHandleClosed
	case o.details != nil && o.details.invalid != nil:
		err = o.details.invalid
	case p.outstanding.Load() >= int64(p.cfg.OpLimit):
		err = ErrOpLimit
	default:
		p.outstanding.Add(1)
		p.commands = append(p.commands, command{action: startOp, op: o})
	}
	p.mu.Unlock()
	if err != nil {
		err = o.wrapError(err)
		o.block.Release()
		if o.details != nil {
			o.details.trailer.Release()
		}
		o.recycle()
		return Op{}, err
	}
	p.loop.WakeIfAsleep()
	return started, nil
}

func (o *op) wrapError(err error) error {
	if o.kind == kindConnect {
		return connectError(inetaddr.Addr{}, o.details.peer, err)
	}
	return fmt.Errorf("proactor: %v on descriptor %d: %w", o.kind, o.handle.fd, err)
}

func (o *op) recycle() {
	if d := o.details; d != nil {
		if d.timer != nil {
			d.timer.Cancel()
		}
		d.vector.Clear()
		*d = details{vector: d.vector}
		detailsPool.Put(d)
	}
	o.generation.Add(1)
	o.handle, o.done, o.token, o.block, o.details = nil, nil, nil, nil, nil
	o.moved, o.polling, o.phase, o.cancelled = 0, false, queued, notCancelled
	opPool.Put(o)
}

// target returns the handle that the present step acts on.
func (o *op) target() *Handle {
	if o.kind == kindAccept && o.step == stepRecv || o.kind == kindTransmit && o.step == stepReadAt {
		return o.details.other
	}
	return o.handle
}

// vector returns the memory for the present step.
func (o *op) vector() *sock.Vector {
	d := o.ensureDetails()
	if o.step.isRead() {
		d.vector.Scatter(d.cursor)
	} else {
		d.vector.Gather(o.block)
	}
	if o.step.onFile() {
		d.vector.Limit(maxFileStep)
	}
	return &d.vector
}

// refTo returns a reference to o for a driver's lists. A cancelled operation need
// not be removed from them, because stillInFlight is then false for its reference.
func refTo(o *op) Op { return Op{op: o, generation: o.generation.Load()} }

// stillInFlight reports whether the operation has neither completed nor been
// cancelled since refTo.
func (o Op) stillInFlight() bool {
	return o.op.generation.Load() == o.generation && o.op.phase == inFlight
}

// An opQueue is a circular list, oldest first.
type opQueue struct{ head *op }

func (q *opQueue) push(o *op) {
	if q.head == nil {
		q.head, o.prev, o.next = o, o, o
		return
	}
	o.prev, o.next = q.head.prev, q.head
	o.prev.next, o.next.prev = o, o
}

func (q *opQueue) remove(o *op) {
	switch {
	case o.next == o:
		q.head = nil
	case q.head == o:
		q.head = o.next
	}
	o.prev.next, o.next.prev = o.next, o.prev
	o.prev, o.next = nil, nil
}

// each calls f for every operation. f must leave the queue as it is.
func (q *opQueue) each(f func(*op)) {
	for o := q.head; o != nil; {
		f(o)
		if o = o.next; o == q.head {
			return
		}
	}
}
