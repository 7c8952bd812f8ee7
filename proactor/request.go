package proactor

import (
	"time"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/msgblock"
)

// A Request holds what every operation has. With the zero value the operation has no
// deadline, and its result is discarded.
type Request struct {
	// Done is called on the loop with the result. If it is nil, the result's
	// block is released and its new connection closed.
	Done func(Result)
	// Token is handed back in the result. It is ACE's completion token.
	Token any
	// Deadline, unless zero, is when the operation is cancelled with
	// [os.ErrDeadlineExceeded]. If it has already passed, no byte is transferred. It
	// is measured on the monotonic clock if it comes from [time.Now].
	Deadline time.Time
}

// A Result describes a completed operation.
type Result struct {
	// Handle is the one that the operation was started on; nil for Connect.
	Handle *Handle
	// Token is the request's.
	Token any
	// Err is nil on success, a bare [io.EOF] at the end of input, and otherwise
	// names the operation and wraps the cause.
	Err error

	// Block is the chain that was read into, or the part of a chain that was not
	// written, and may be nil. The callback owns it.
	Block *msgblock.Block
	// Requested and Moved are the bytes asked for and transferred. Some may have
	// moved before an error.
	Requested, Moved int64

	// Conn is the connection that Accept or Connect made, and nil after an
	// error. The callback owns it, and must see that it is closed.
	Conn *Handle
	// Peer is the other end of Conn, or the sender of a datagram. It is zero for
	// a socket that is not IP.
	Peer inetaddr.Addr
	// Truncated says that a datagram was longer than the space for it.
	Truncated bool
	// More says that this is one block of a [Handle.Receive], which goes on.
	More bool
}

// An Op identifies one operation, and never a later one. The zero Op is none.
type Op struct {
	proactor   *Proactor
	op         *op
	generation uint64
}

// Cancel has the operation complete soon with [ErrCanceled], unless it finishes
// first. It does nothing to one that has completed.
func (o Op) Cancel() {
	if o.op != nil && o.op.generation.Load() == o.generation {
		o.proactor.sendCommand(command{action: cancelOp, op: o.op, generation: o.generation})
	}
}
