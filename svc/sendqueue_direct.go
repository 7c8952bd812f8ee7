package svc

import (
	"math"

	"github.com/goace/goace/msgblock"
)

// This file is the send queue's side of directwrite.go.

// A checkpoint is a position in the output for which a goroutine waits. It is passed
// when the kernel has all that comes before it.
type checkpoint struct {
	needsRoom bool // the socket must also be writable; the loop's own once queued
	passed    bool // under the queue's lock
}

// emptyLocked reports whether the kernel has all that has been accepted.
func (q *sendQueue) emptyLocked() bool {
	return q.unsent == 0 && q.marks.firstBarrier() == nil && !q.is(batchOpen)
}

func (q *sendQueue) addCheckpointLocked(needsRoom bool) *checkpoint {
	p := &checkpoint{needsRoom: needsRoom}
	m, end := q.marksLocked()
	m.barriers = append(m.barriers, &barrier{at: end, checkpoint: p})
	return p
}

// addWithCheckpoint is add without a limit, and puts a checkpoint behind b.
func (q *sendQueue) addWithCheckpoint(cfg *ConnConfig, b *msgblock.Block) (n int, spent *msgblock.Block, p *checkpoint, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if n, spent, err = q.addLocked(cfg, b, math.MaxInt, nil); err == nil {
		p = q.addCheckpointLocked(false)
	}
	return n, spent, p, err
}

// watch reports whether p has been passed. If not, it returns a channel that is closed
// when it is worth asking again, or nil once the queue has one of the flags in giveUp.
func (q *sendQueue) watch(p *checkpoint, giveUp queueFlag) (passed bool, changed <-chan struct{}) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if p.passed || q.is(giveUp) {
		return p.passed, nil
	}
	return false, q.marks.changes()
}

// wroteDirectLocked records bytes that did not pass through the queue.
func (q *sendQueue) wroteDirectLocked(n int) {
	if n > 0 {
		m, _ := q.marksLocked()
		m.directBytes += int64(n)
		m.roomUntil -= int64(n) // they take room in the socket, and have no position
		q.setLocked(queueWroteDirect)
	}
}

// failLocked closes the queue because a direct write failed, and keeps the error.
func (q *sendQueue) failLocked(err error) {
	m, _ := q.marksLocked()
	m.directErr = err
	q.setLocked(queueFailed)
	q.closeLocked()
}

// takeDirectWrites returns the bytes written directly since the last call, and any
// failure. It waits for a direct write that is in progress.
func (q *sendQueue) takeDirectWrites() (n int64, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if m := q.marks; m != nil {
		n, err, m.directBytes, m.directErr = m.directBytes, m.directErr, 0, nil
	}
	q.clearLocked(queueWroteDirect | queueFailed)
	return n, err
}

// backedUp reports whether a congested queue would still be above LowWater if the socket
// took all that it has room for. socketRoom runs under the lock, while the queue is open.
// Once the answer is yes, it stays so until the queue has drained.
func (q *sendQueue) backedUp(cfg *ConnConfig, socketRoom func() int) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.congested() {
		return false
	}
	// Much of SendLimit must stay free, as a producer relies on congestion to keep within it.
	if load := q.loadLocked(); !q.closed() && q.marks.firstBarrier() == nil && load <= cfg.SendLimit/4 {
		m, _ := q.marksLocked()
		needed := m.written + int64(load-cfg.LowWater)
		if m.roomUntil < needed {
			m.roomUntil = m.written + int64(socketRoom())
		}
		if m.roomUntil >= needed {
			return false
		}
	}
	q.setLocked(queueBackedUp)
	return true
}
