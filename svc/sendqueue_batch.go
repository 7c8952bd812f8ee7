package svc

import (
	"github.com/goace/goace/internal/buf/spool"
	"github.com/goace/goace/msgblock"
)

// A place is where a batch of output will go in a send queue. A Writer collects
// the batch without the queue's lock, and what others add meanwhile goes behind it.
// The loop takes nothing from the queue until the batch has been committed.
type place struct {
	ahead             spool.Spool // the pending bytes that come before the batch
	notices, barriers int         // how many of each do
	first             bool        // nothing that is unwritten comes before it
	written           int         // the bytes at the start of the batch that the kernel has already
}

// openBatch takes a place at the end of the queue. It returns the length at which
// the batch would make the queue congested or take it to its limit. If that is not
// positive, no batch has been opened.
func (q *sendQueue) openBatch(cfg *ConnConfig, at *place) (room int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if room = cfg.HighWater; q.congested() {
		room = cfg.SendLimit
	}
	if room -= q.loadLocked(); room <= 0 || q.closed() {
		return 0
	}
	*at, q.pending = place{ahead: q.pending, first: q.unsent == 0 && q.marks.firstBarrier() == nil}, spool.Spool{}
	if m := q.marks; m != nil {
		at.notices, at.barriers = len(m.notices), len(m.barriers)
	}
	q.setLocked(batchOpen)
	return room
}

// overtaken reports whether the queue has been added to or closed since the batch opened.
func (q *sendQueue) overtaken() bool { return q.is(batchOvertaken) }

// overtakeBatch has a Writer end its batch, if one is open.
func (q *sendQueue) overtakeBatch() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.is(batchOpen) {
		q.setLocked(batchOvertaken)
	}
}

// commitBatch puts a copy of batch in its place, even if the queue has closed since.
// It returns views to release, as add does.
func (q *sendQueue) commitBatch(cfg *ConnConfig, at *place, batch []byte) (spent *msgblock.Block) {
	at.ahead.Write(batch[at.written:])
	q.mu.Lock()
	defer q.mu.Unlock()
	spent = at.ahead.Add(q.pending.Take(q.pending.Len()))
	q.pending, at.ahead = at.ahead, spool.Spool{}
	q.unsent += len(batch) - at.written
	if m := q.marks; m != nil {
		m.written += int64(at.written)
		for i := at.notices; i < len(m.notices); i++ {
			m.notices[i].at += int64(len(batch))
		}
		for _, b := range m.barriers[at.barriers:] {
			b.at += int64(len(batch))
		}
	}
	q.clearLocked(batchOpen | batchOvertaken)
	q.addedLocked(cfg)
	return spent
}
