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
		"read", "read", "receive", "write", "write", "wait", "read datagram", "write datagram",
		"accept", "connect", "read file", "write file", "transmit file",
	}[k]
}

// A step is one request to the kernel. An operation is a series of them.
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

func (s step) reads() bool  { return s < stepSend }
func (s step) onFile() bool { return s == stepReadAt || s == stepWriteAt }

// A cause is why an operation was cancelled.
type cause uint8

const (
	notCancelled cause = iota
	byCaller
	byDeadline
	byHandle
	byProactor
)

func (c cause) err() error {
	return [...]error{nil, ErrCanceled, os.ErrDeadlineExceeded, ErrHandleClosed, ErrClosed}[c]
}

// A phase says who has an operation.
type phase uint8

const (
	queued  phase = iota // nobody: it is behind another, or pausing
	driving              // the driver, which will call stepDone
	ending               // the completion phase
)

// An op is an operation in progress. Every idle connection holds one, so what
// Receive does not need is in details.
type op struct {
	generation atomic.Uint64 // rises at completion

	handle     *Handle
	prev, next *op
	done       func(Result)
	token      any
	block      *msgblock.Block
	more       *details
	moved      int64

	slot, flight uint32 // ring: where it is in flight, and which use of that slot it is
	polling      bool   // ring: a poll stands in for the step
	held         bool   // emulation: a file worker has the step
	kind         kind
	step         step
	phase        phase
	cancelled    cause
}

type details struct {
	requested int64 // zero if it is just what has moved and what is left to write
	vector    sock.Vector
	cursor    *msgblock.Block // the first view with space to read into
	deadline  time.Time
	timer     *timerq.Timer
	invalid   error // refuses the operation
	outcome   error // of one that is ending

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
		o.details().deadline = req.Deadline
	}
	return o
}

func (o *op) details() *details {
	if o.more == nil {
		o.more = detailsPool.Get().(*details)
	}
	return o.more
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
	case o.more != nil && o.more.invalid != nil:
		err = o.more.invalid
	case p.outstanding.Load() >= int64(p.cfg.OpLimit):
		err = ErrOpLimit
	default:
		p.outstanding.Add(1)
		p.inbox = append(p.inbox, command{verb: startOp, op: o})
	}
	p.mu.Unlock()
	if err != nil {
		err = o.describe(err)
		o.block.Release()
		if o.more != nil {
			o.more.trailer.Release()
		}
		o.recycle()
		return Op{}, err
	}
	p.loop.WakeIfAsleep()
	return started, nil
}

func (o *op) describe(err error) error {
	if o.kind == kindConnect {
		return fmt.Errorf("proactor: connect to %v: %w", o.more.peer, err)
	}
	return fmt.Errorf("proactor: %v on descriptor %d: %w", o.kind, o.handle.fd, err)
}

func (o *op) recycle() {
	if d := o.more; d != nil {
		if d.timer != nil {
			d.timer.Cancel()
		}
		d.vector.Clear()
		*d = details{vector: d.vector}
		detailsPool.Put(d)
	}
	o.generation.Add(1)
	o.handle, o.done, o.token, o.block, o.more = nil, nil, nil, nil, nil
	o.moved, o.polling, o.phase, o.cancelled = 0, false, queued, notCancelled
	opPool.Put(o)
}

// target returns the handle that the present step acts on.
func (o *op) target() *Handle {
	if o.kind == kindAccept && o.step == stepRecv || o.kind == kindTransmit && o.step == stepReadAt {
		return o.more.other
	}
	return o.handle
}

// vector returns the memory for the present step.
func (o *op) vector() *sock.Vector {
	d := o.details()
	if o.step.reads() {
		d.vector.Scatter(d.cursor)
	} else {
		d.vector.Gather(o.block)
	}
	if o.step.onFile() {
		d.vector.Limit(maxFileStep)
	}
	return &d.vector
}

// note refers to o in a list from which withdraw need not remove it.
func note(o *op) Op { return Op{op: o, generation: o.generation.Load()} }

// live reports whether a noted step is still the driver's.
func (o Op) live() bool { return o.op.generation.Load() == o.generation && o.op.phase == driving }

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
