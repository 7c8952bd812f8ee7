package svc

import (
	"sync"
	"sync/atomic"

	"github.com/goace/goace/internal/buf/framing"
	"github.com/goace/goace/internal/buf/spool"
	"github.com/goace/goace/msgblock"
)

// frameOverhead is room for the prefix or the delimiter of a frame. A longer
// delimiter works too, at the cost of an allocation now and then.
const frameOverhead = 16

// A sendQueue holds a connection's output, in order, from the moment that it is
// accepted until the kernel has it. Any goroutine may add to it, and only the
// loop takes from it. The methods that need the watermarks are given them, so that
// an idle connection need not store a pointer to them.
type sendQueue struct {
	mu      sync.Mutex
	pending spool.Spool
	unsent  int           // the pending bytes, and those taken and not yet written
	marks   *queueMarks   // nil until needed
	flags   atomic.Uint32 // queueFlags, changed under mu
}

type queueFlag uint32

const (
	queueCongested   queueFlag = 1 << iota // it has reached HighWater, and not yet fallen to LowWater
	queueBackedUp                          // and the socket lacks the room to end that
	queueClosed                            // it accepts no more
	queueDiscarded                         // and has been emptied for good
	queueFlushing                          // buffering is off until it is empty
	queueNotices                           // it has notices
	queueWroteDirect                       // a goroutine has written to the socket since the loop last looked
	queueFailed                            // and failed
	batchOpen                              // a Writer holds a place in it
	batchOvertaken                         // and it has since been added to, or closed
)

func (q *sendQueue) loadFlags() queueFlag { return queueFlag(q.flags.Load()) }

func (q *sendQueue) is(f queueFlag) bool { return q.loadFlags()&f != 0 }

func (q *sendQueue) setLocked(f queueFlag) {
	if q.loadFlags()&f != f {
		q.flags.Or(uint32(f))
	}
}

func (q *sendQueue) clearLocked(f queueFlag) {
	if q.is(f) {
		q.flags.And(^uint32(f))
	}
}

func (q *sendQueue) congested() bool { return q.is(queueCongested) }

func (q *sendQueue) closed() bool { return q.is(queueClosed) }

// queued returns the bytes that have been accepted and not written, files included.
func (q *sendQueue) queued() int64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.marks == nil {
		return int64(q.unsent)
	}
	return int64(q.unsent) + q.marks.fileBytes
}

// load returns what counts against the watermarks.
func (q *sendQueue) load() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.loadLocked()
}

func (q *sendQueue) loadLocked() int {
	if q.marks == nil {
		return q.unsent
	}
	return q.unsent + q.marks.load
}

// add queues the chain b unless that would take the load over limit, and then a
// notice for done if that is not nil. It returns the bytes accepted, and the views
// that it has not kept. The caller releases those, as their hooks may use the queue.
func (q *sendQueue) add(cfg *ConnConfig, b *msgblock.Block, limit int, done func(error)) (n int, spent *msgblock.Block, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.addLocked(cfg, b, limit, done)
}

func (q *sendQueue) addLocked(cfg *ConnConfig, b *msgblock.Block, limit int, done func(error)) (n int, spent *msgblock.Block, err error) {
	n = b.TotalLen()
	if err := q.refusalLocked(n, limit); err != nil {
		return 0, b, err
	}
	spent = q.pending.Add(b)
	q.unsent += n
	q.addNoticeLocked(done)
	q.addedLocked(cfg)
	return n, spent, nil
}

// addCopy queues a copy of p, as one frame if format is not nil. It returns the
// bytes accepted. A frame must be no longer than 32 KiB.
func (q *sendQueue) addCopy(cfg *ConnConfig, format *framing.Format, p []byte, limit int) (n int, err error) {
	q.mu.Lock()
	// The usual case is a length prefix and a queue in which no flag will change.
	if prefix := format.Prefix(); prefix != nil && len(p) <= prefix.Max() && !q.is(queueClosed|batchOpen) {
		if n = prefix.Size() + len(p); q.loadLocked()+n < min(cfg.HighWater, limit) {
			if room := q.pending.Extend(n, framing.PrefixRoom); room != nil {
				q.unsent += n
				prefix.Put((*[framing.PrefixRoom]byte)(room), len(p))
				copy(room[prefix.Size():], p)
				q.mu.Unlock()
				return n, nil
			}
		}
	}
	n, err = q.addCopyLocked(cfg, format, p, limit)
	q.mu.Unlock()
	return n, err
}

func (q *sendQueue) addCopyLocked(cfg *ConnConfig, format *framing.Format, p []byte, limit int) (n int, err error) {
	if format == nil {
		if err = q.refusalLocked(len(p), limit); err == nil {
			q.pending.Write(p)
		}
	} else {
		if p, err = format.AppendEncoded(q.pending.Reserve(len(p)+frameOverhead), p); err == nil {
			err = q.refusalLocked(len(p), limit)
		}
		if err != nil {
			p = nil
		}
		if q.pending.Commit(p); format.Prefix() != nil {
			q.pending.Claim() // for the frames that follow
		}
	}
	if err != nil {
		return 0, err
	}
	q.unsent += len(p)
	q.addedLocked(cfg)
	return len(p), nil
}

func (q *sendQueue) refusalLocked(n, limit int) error {
	if q.closed() {
		return ErrClosed
	}
	if load := q.loadLocked(); load > 0 && max(n, 1) > limit-load {
		return ErrSendLimit
	}
	return nil
}

// addedLocked brings the flags up to date after anything was added.
func (q *sendQueue) addedLocked(cfg *ConnConfig) {
	if q.loadLocked() >= cfg.HighWater {
		q.setLocked(queueCongested)
	}
	if q.is(batchOpen) {
		q.setLocked(batchOvertaken)
	}
}

// flush turns buffering off for what is queued, and reports whether there is anything.
func (q *sendQueue) flush() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	held := q.pending.Len() > 0 || q.is(batchOpen)
	if held {
		q.setLocked(queueFlushing)
	}
	return held
}

// close refuses all further additions, and wakes those who wait to make one.
// Closing does not flush, so that an abort sends nothing that was held back.
func (q *sendQueue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closeLocked()
}

func (q *sendQueue) closeLocked() {
	q.setLocked(queueClosed | batchOvertaken)
	q.marks.wakeSenders()
}

// An output is what is next in a send queue. At most one of its parts is set.
type output struct {
	bytes    *msgblock.Block
	length   int      // of bytes
	barrier  *barrier // comes before any more bytes
	heldBack bool     // bytes wait until there are more of them
}

// take removes up to limit bytes for writing. Those taken before must all have
// been written. It holds bytes back while there are fewer than bufferSize.
func (q *sendQueue) take(limit, bufferSize int) output {
	q.mu.Lock()
	defer q.mu.Unlock()
	n := q.pending.Len()
	switch next := q.marks.firstBarrier(); {
	case next != nil && next.at <= q.marks.written:
		return output{barrier: next}
	case next != nil:
		n = int(next.at - q.marks.written)
	case n == 0:
		return output{}
	case bufferSize == 0:
	case n < bufferSize && !q.is(queueFlushing|queueCongested):
		return output{heldBack: true}
	default:
		q.setLocked(queueFlushing)
	}
	n = min(n, limit)
	bytes := q.pending.Take(n)
	if q.pending.Len() == 0 {
		q.clearLocked(queueFlushing)
	}
	return output{bytes: bytes, length: n}
}

// addInFlight counts n bytes that the transport has from elsewhere as taken from the queue.
func (q *sendQueue) addInFlight(n int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.unsent += n
}

// wrote records that the kernel has n more of the bytes that were taken.
func (q *sendQueue) wrote(n int) {
	q.mu.Lock()
	q.unsent -= n
	if q.marks != nil {
		q.marks.written += int64(n)
	}
	q.mu.Unlock()
}

// drained ends congestion if the load has fallen to LowWater, and reports whether it did.
func (q *sendQueue) drained(cfg *ConnConfig) bool {
	if !q.congested() {
		return false
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.loadLocked() > cfg.LowWater {
		return false
	}
	q.clearLocked(queueCongested | queueBackedUp)
	return true
}

// endCongestion is for a queue that will never be written, so that it holds no input up.
func (q *sendQueue) endCongestion() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.clearLocked(queueCongested | queueBackedUp)
}

// discard empties a closed queue, and returns what the caller must release. The
// count of queued bytes stays, to say how many were lost.
func (q *sendQueue) discard() (pending *msgblock.Block, barriers []*barrier) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.setLocked(queueDiscarded)
	if q.marks != nil {
		barriers, q.marks.barriers = q.marks.barriers, nil
	}
	return q.pending.Take(q.pending.Len()), barriers
}
