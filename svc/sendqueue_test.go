package svc

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/goace/goace/internal/buf/framing"
	"github.com/goace/goace/msgblock"
)

// textOf consumes a chain.
func textOf(b *msgblock.Block) string {
	defer b.Release()
	return string(b.AppendTo(nil))
}

// An entry is one thing in the model of a send queue.
type entry struct {
	bytes     []byte
	file      *fileSource
	fileBytes int
	tls       *tlsSession
	notice    int // its number, from 1
}

// A queueModel runs a send queue beside a plain list of what should be in it.
type queueModel struct {
	q      sendQueue
	cfg    ConnConfig
	source *rand.ChaCha8

	entries           []entry
	congested, closed bool
	notices, notified int // the last that was added, and called
}

func (m *queueModel) totals() (queued int64, load int) {
	for _, e := range m.entries {
		queued += int64(len(e.bytes) + e.fileBytes)
		if load += len(e.bytes); e.file != nil {
			load += fileLoad
		} else if e.notice != 0 {
			load += noticeLoad
		}
	}
	return queued, load
}

func (m *queueModel) draw(t *rapid.T) []byte {
	p := make([]byte, rapid.OneOf(rapid.IntRange(0, 9), rapid.IntRange(900, 5000)).Draw(t, "size"))
	_, _ = m.source.Read(p)
	return p
}

// accepts checks the queue's answer to n more bytes.
func (m *queueModel) accepts(t *rapid.T, n int, err error) bool {
	switch _, load := m.totals(); {
	case m.closed:
		require.ErrorIs(t, err, ErrClosed)
	case load > 0 && load+max(n, 1) > m.cfg.SendLimit:
		require.ErrorIs(t, err, ErrSendLimit)
	default:
		require.NoError(t, err)
	}
	return err == nil
}

func (m *queueModel) insert(i int, entries ...entry) {
	entries = slices.DeleteFunc(entries, func(e entry) bool { return len(e.bytes)+e.fileBytes+e.notice == 0 && e.tls == nil })
	m.entries = slices.Insert(m.entries, i, entries...)
	_, load := m.totals()
	m.congested = m.congested || load >= m.cfg.HighWater
}

func (m *queueModel) maybeNotice(t *rapid.T) (entry, func(error)) {
	if !rapid.Bool().Draw(t, "notice") {
		return entry{}, nil
	}
	m.notices++
	number := m.notices
	return entry{notice: number}, func(error) { m.notified = number }
}

// add adds any one thing.
func (m *queueModel) add(t *rapid.T) (accepted bool) {
	var added []entry
	switch p := m.draw(t); rapid.IntRange(0, 5).Draw(t, "kind") {
	case 0, 1:
		notice, done := m.maybeNotice(t)
		n, spent, err := m.q.add(&m.cfg, msgblock.Copy(p), m.cfg.SendLimit, done)
		if spent.Release(); m.accepts(t, len(p), err) {
			require.Len(t, p, n)
			added = []entry{{bytes: p}, notice}
		}
	case 2:
		if n, err := m.q.addCopy(&m.cfg, nil, p, m.cfg.SendLimit); m.accepts(t, len(p), err) {
			require.Len(t, p, n)
			added = []entry{{bytes: p}}
		}
	case 3:
		if n, err := m.q.addCopy(&m.cfg, framing.LengthPrefix(2, nil), p, m.cfg.SendLimit); m.accepts(t, len(p)+2, err) {
			require.Equal(t, len(p)+2, n)
			added = []entry{{bytes: append([]byte{byte(len(p) >> 8), byte(len(p))}, p...)}}
		}
	case 4:
		notice, done := m.maybeNotice(t)
		if f := new(fileSource); m.accepts(t, 0, m.q.addFile(&m.cfg, f, int64(len(p)), done)) {
			added = []entry{{file: f, fileBytes: len(p)}, notice}
		}
	default:
		s := new(tlsSession)
		if err := m.q.addUpgrade(&m.cfg, s); m.closed {
			require.ErrorIs(t, err, ErrClosed)
		} else {
			require.NoError(t, err)
			added = []entry{{tls: s}}
		}
	}
	if added != nil {
		m.insert(len(m.entries), added...)
	}
	return added != nil
}

// batch opens a batch, lets other additions or a close overtake it, and commits it.
func (m *queueModel) batch(t *rapid.T) {
	var at place
	_, load := m.totals()
	room, index := m.q.openBatch(&m.cfg, &at), len(m.entries)
	switch {
	case m.closed:
		require.Zero(t, room)
	case m.congested:
		require.Equal(t, max(m.cfg.SendLimit-load, 0), room)
	default:
		require.Equal(t, m.cfg.HighWater-load, room)
	}
	if room == 0 {
		return
	}
	overtaken := false
	for range rapid.IntRange(0, 3).Draw(t, "others") {
		overtaken = m.add(t) || overtaken
	}
	if rapid.IntRange(0, 40).Draw(t, "close") == 20 {
		m.q.close()
		m.closed, overtaken = true, true
	}
	require.Equal(t, overtaken, m.q.overtaken())
	p := m.draw(t)
	p = p[:min(len(p), room-1)]
	m.q.commitBatch(&m.cfg, &at, p).Release()
	m.insert(index, entry{bytes: p})
}

// write does what the loop would, with up to limit bytes.
func (m *queueModel) write(t *rapid.T, limit int) {
	m.notify(t)
	next := m.q.take(limit, 0)
	if len(m.entries) > 0 && m.entries[0].bytes == nil {
		first := m.entries[0]
		require.True(t, m.q.atBarrier())
		require.Nil(t, next.bytes)
		require.True(t, next.barrier.file == first.file && next.barrier.tls == first.tls, "another barrier is first")
		if first.file != nil {
			copied := rapid.IntRange(0, first.fileBytes).Draw(t, "copied")
			m.q.wroteFromFile(int64(first.fileBytes - copied))
			m.q.tookFromFile(&m.cfg, copied)
			m.entries[0].fileBytes = 0
			m.insert(0, entry{bytes: make([]byte, copied)})
			m.q.wrote(copied)
			if copied > 0 {
				m.entries = m.entries[1:]
			}
		}
		m.q.passBarrier()
		m.entries = m.entries[1:]
	} else {
		require.Nil(t, next.barrier)
		var want []byte
		for i := 0; i < len(m.entries) && m.entries[i].file == nil && m.entries[i].tls == nil; i++ {
			e := &m.entries[i]
			n := min(len(e.bytes), limit-len(want))
			want, e.bytes = append(want, e.bytes[:n]...), e.bytes[n:]
		}
		m.entries = slices.DeleteFunc(m.entries, func(e entry) bool { return e.bytes != nil && len(e.bytes) == 0 })
		require.True(t, bytes.Equal(want, []byte(textOf(next.bytes))), "wrong bytes were taken")
		m.q.wrote(len(want))
	}
	m.notify(t)
	_, load := m.totals()
	drained := m.congested && load <= m.cfg.LowWater
	require.Equal(t, drained, m.q.drained(&m.cfg))
	m.congested = m.congested && !drained
}

// notify requires that exactly the notices with no bytes ahead of them are due.
func (m *queueModel) notify(t *rapid.T) {
	due, _ := m.q.takeNotices(false)
	for {
		i := slices.IndexFunc(m.entries, func(e entry) bool { return e.tls == nil })
		if i < 0 || m.entries[i].notice == 0 {
			require.Empty(t, due, "a notice came early")
			return
		}
		require.NotEmpty(t, due, "a notice is late")
		due[0].done(nil)
		require.Equal(t, m.entries[i].notice, m.notified)
		due, m.entries = due[1:], slices.Delete(m.entries, i, i+1)
	}
}

func TestSendQueueActsAsAListOfBytesAndMarks(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := &queueModel{cfg: ConnConfig{LowWater: 2000, HighWater: 8000, SendLimit: 16_000}, source: rand.NewChaCha8([32]byte{})}
		defer m.q.pending.Release()
		t.Repeat(map[string]func(*rapid.T){
			"add":   func(t *rapid.T) { m.add(t) },
			"batch": m.batch,
			"write": func(t *rapid.T) { m.write(t, rapid.IntRange(1, 20_000).Draw(t, "limit")) },
			"": func(t *rapid.T) {
				queued, load := m.totals()
				require.Equal(t, queued, m.q.queued())
				require.Equal(t, load, m.q.load())
				require.Equal(t, m.congested, m.q.congested())
			},
		})
		for len(m.entries) > 0 {
			m.write(t, math.MaxInt)
		}
		require.Zero(t, m.q.queued())
		require.Zero(t, m.q.load())
	})
}

var smallQueue = &ConnConfig{LowWater: 2, HighWater: 8, SendLimit: 1000}

func addText(t *testing.T, q *sendQueue, text string) {
	t.Helper()
	_, err := q.addCopy(smallQueue, nil, []byte(text), smallQueue.SendLimit)
	require.NoError(t, err)
}

// writeOut takes what q gives, and counts it as written.
func writeOut(q *sendQueue, limit, bufferSize int) string {
	text := textOf(q.take(limit, bufferSize).bytes)
	q.wrote(len(text))
	return text
}

func TestSendQueueHoldsBytesBackUntilSizeFlushOrCongestion(t *testing.T) {
	var q sendQueue
	assert.False(t, q.flush(), "an empty queue has something to flush")
	addText(t, &q, "abc")
	require.True(t, q.take(100, 4).heldBack)
	addText(t, &q, "d")
	assert.Equal(t, "abc", writeOut(&q, 3, 4))
	assert.Equal(t, "d", writeOut(&q, 3, 4), "the rest of a full buffer")

	addText(t, &q, "e")
	require.True(t, q.take(100, 4).heldBack)
	require.True(t, q.flush())
	assert.Equal(t, "e", writeOut(&q, 100, 4))

	addText(t, &q, "12345678")
	assert.Equal(t, "12345678", writeOut(&q, 100, 50))
}

func TestSendQueueWakesItsWaitersAtRoomAndAtClose(t *testing.T) {
	var q sendQueue
	defer q.pending.Release()
	b, calls := msgblock.CopyString("waits"), 0
	require.False(t, q.afterRoom(func() { calls += 100 }))
	addText(t, &q, "12345678")
	require.True(t, q.afterRoom(func() { calls++ }))
	_, _, room, _ := q.addUnlessCongested(smallQueue, b)
	writeOut(&q, 5, 0)
	require.False(t, q.drained(smallQueue))
	require.False(t, isClosed(room))
	writeOut(&q, 1, 0)
	require.True(t, q.drained(smallQueue))
	for _, f := range append(q.takeWaiters(), q.takeWaiters()...) {
		f()
	}
	assert.Equal(t, 1, calls)
	assert.True(t, isClosed(room))

	addText(t, &q, "123456")
	_, _, room, _ = q.addUnlessCongested(smallQueue, b)
	require.False(t, isClosed(room))
	q.close()
	assert.True(t, isClosed(room))
	_, spent, _, err := q.addUnlessCongested(smallQueue, b)
	assert.ErrorIs(t, err, ErrClosed)
	assert.Equal(t, "waits", textOf(spent))
}

func isClosed(ch <-chan struct{}) bool {
	select {
	case <-ch:
		return true
	default:
		return false
	}
}

func TestDiscardedSendQueueReturnsAllAndStillCountsIt(t *testing.T) {
	var q sendQueue
	file, done := new(fileSource), func(error) {}
	require.NoError(t, q.addFile(smallQueue, file, 0, done))
	addText(t, &q, "lost")
	require.NoError(t, q.addFile(smallQueue, file, 100, done))
	q.close()
	pending, barriers := q.discard()
	assert.Equal(t, "lost", textOf(pending))
	require.Len(t, barriers, 1)
	assert.Same(t, file, barriers[0].file)
	written, unwritten := q.takeNotices(true)
	assert.Len(t, written, 1)
	assert.Len(t, unwritten, 1)
	assert.EqualValues(t, 104, q.queued())
	assert.False(t, q.afterRoom(func() {}), "nobody would call it")
}
