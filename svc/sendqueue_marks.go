package svc

import (
	"math"

	"github.com/goace/goace/msgblock"
)

// What holds little or no memory still counts against the watermarks, so that a
// queue cannot collect it without bound.
const (
	noticeLoad = 128
	fileLoad   = 4 << 10
)

// queueMarks is the part of a send queue that most connections never need: what
// has a place between the bytes, and who waits for room. A position counts the
// bytes of output, files included, that were unwritten when the marks were made or
// have been accepted since.
type queueMarks struct {
	written   int64 // the position up to which the kernel has the output
	fileBytes int64 // of queued files, and neither read into memory nor written
	load      int   // of the notices and the files

	notices  []notice
	barriers []*barrier

	onRoom []func()      // to call when congestion or the connection ends
	room   chan struct{} // closed then, when a checkpoint is passed, and when the queue closes

	roomUntil   int64 // the position up to which the socket had room when last asked
	directBytes int64 // written by goroutines, and not yet noted by the loop
	directErr   error // likewise
}

// A notice is a call that is due when the output has been written up to a position.
type notice struct {
	at   int64
	done func(error)
}

// A barrier is something that the loop must do at a position in the output,
// before it writes the bytes behind it: send a file, start TLS or pass a checkpoint.
type barrier struct {
	at         int64
	file       *fileSource
	tls        *tlsSession
	checkpoint *checkpoint
}

func (m *queueMarks) firstBarrier() *barrier {
	if m == nil || len(m.barriers) == 0 {
		return nil
	}
	return m.barriers[0]
}

// changes returns the channel that wakeSenders closes.
func (m *queueMarks) changes() <-chan struct{} {
	if m.room == nil {
		m.room = make(chan struct{})
	}
	return m.room
}

func (m *queueMarks) wakeSenders() {
	if m != nil && m.room != nil {
		close(m.room)
		m.room = nil
	}
}

// marksLocked returns the marks, and the position of the end of the queue.
func (q *sendQueue) marksLocked() (m *queueMarks, end int64) {
	if q.marks == nil {
		q.marks = new(queueMarks)
	}
	return q.marks, q.marks.written + int64(q.unsent) + q.marks.fileBytes
}

func (q *sendQueue) addNoticeLocked(done func(error)) {
	if done != nil {
		m, end := q.marksLocked()
		m.notices = append(m.notices, notice{end, done})
		m.load += noticeLoad
		q.setLocked(queueNotices)
	}
}

// takeNotices removes the notices whose bytes have all been written. If all is set,
// it removes the others too, and returns them as unwritten.
func (q *sendQueue) takeNotices(all bool) (written, unwritten []notice) {
	if !q.is(queueNotices) {
		return nil, nil
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	m, n := q.marks, 0
	for n < len(m.notices) && m.notices[n].at <= m.written {
		n++
	}
	if written, m.notices = m.notices[:n], m.notices[n:]; all {
		unwritten, m.notices = m.notices, nil
	}
	m.load -= (len(written) + len(unwritten)) * noticeLoad
	if len(m.notices) == 0 {
		m.notices = nil
		q.clearLocked(queueNotices)
	}
	return written, unwritten
}

// addFile queues n bytes of f, and then a notice for done if that is not nil.
func (q *sendQueue) addFile(cfg *ConnConfig, f *fileSource, n int64, done func(error)) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if err := q.refusalLocked(0, cfg.SendLimit); err != nil {
		return err
	}
	if n > 0 {
		m, end := q.marksLocked()
		m.barriers = append(m.barriers, &barrier{at: end, file: f})
		m.fileBytes += n
		m.load += fileLoad
	}
	q.addNoticeLocked(done)
	q.addedLocked(cfg)
	return nil
}

// tookFromFile records that n bytes of the first file are in memory, being written.
func (q *sendQueue) tookFromFile(cfg *ConnConfig, n int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.marks.fileBytes -= int64(n)
	q.unsent += n
	q.addedLocked(cfg)
}

// wroteFromFile records that the kernel has sent n bytes of the first file itself.
func (q *sendQueue) wroteFromFile(n int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.marks.fileBytes -= n
	q.marks.written += n
}

// addUpgrade queues the start of TLS.
func (q *sendQueue) addUpgrade(cfg *ConnConfig, s *tlsSession) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed() {
		return ErrClosed
	}
	m, end := q.marksLocked()
	m.barriers = append(m.barriers, &barrier{at: end, tls: s})
	q.addedLocked(cfg)
	return nil
}

// passBarrier removes the first barrier.
func (q *sendQueue) passBarrier() {
	q.mu.Lock()
	defer q.mu.Unlock()
	m := q.marks
	switch b := m.barriers[0]; {
	case b.file != nil:
		m.load -= fileLoad
	case b.checkpoint != nil:
		b.checkpoint.passed = true
		m.wakeSenders()
	}
	m.barriers[0], m.barriers = nil, m.barriers[1:]
}

// atBarrier reports whether the bytes that are queued wait for a file or for TLS.
func (q *sendQueue) atBarrier() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	next := q.marks.firstBarrier()
	return next != nil && next.checkpoint == nil && next.at <= q.marks.written
}

// atCheckpoint reports whether a checkpoint is the next barrier.
func (q *sendQueue) atCheckpoint() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	next := q.marks.firstBarrier()
	return next != nil && next.checkpoint != nil
}

// addUnlessCongested is add without a limit. If the queue is congested it leaves b
// with the caller instead, and returns a channel that is closed when it is worth
// trying again.
func (q *sendQueue) addUnlessCongested(cfg *ConnConfig, b *msgblock.Block) (n int, spent *msgblock.Block, room <-chan struct{}, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.congested() || q.closed() {
		n, spent, err = q.addLocked(cfg, b, math.MaxInt, nil)
		return n, spent, nil, err
	}
	m, _ := q.marksLocked()
	return 0, nil, m.changes(), nil
}

// afterRoom keeps f for takeWaiters. If the queue is not congested it reports false instead.
func (q *sendQueue) afterRoom(f func()) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.congested() || q.is(queueDiscarded) {
		return false
	}
	m, _ := q.marksLocked()
	m.onRoom = append(m.onRoom, f)
	return true
}

// takeWaiters wakes the goroutines that wait for room, and returns the functions that do.
func (q *sendQueue) takeWaiters() (waiting []func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if m := q.marks; m != nil {
		m.wakeSenders()
		waiting, m.onRoom = m.onRoom, nil
	}
	return waiting
}

// dropIdleMarks frees the marks if they hold nothing, for a connection that is unlikely to
// need them again.
func (q *sendQueue) dropIdleMarks() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if m := q.marks; m != nil && q.loadFlags() == 0 && m.load == 0 && len(m.barriers) == 0 && m.onRoom == nil && m.room == nil {
		q.marks = nil
	}
}
