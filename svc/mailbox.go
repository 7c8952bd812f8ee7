package svc

import (
	"sync/atomic"

	"github.com/goace/goace/msgblock"
)

// A mailbox holds the messages of one connection that wait for [Workers]. Its owner
// serialises the calls, except that of active.
type mailbox struct {
	messages []queuedMessage
	load     int
	next     int32 // the first that has not been taken
	inUse    atomic.Bool
}

type queuedMessage struct {
	block   *msgblock.Block
	workers *Workers
	load    int
}

// active reports whether the connection is in a pool, on a worker, or waiting for
// room in its send queue. That lasts from add until first finds no message.
func (m *mailbox) active() bool { return m.inUse.Load() }

func (m *mailbox) waiting() bool { return int(m.next) < len(m.messages) }

// add queues b for w, and reports whether the mailbox was idle.
func (m *mailbox) add(b *msgblock.Block, w *Workers) (wasIdle bool) {
	if int(m.next) > len(m.messages)/2 {
		n := copy(m.messages, m.messages[m.next:])
		clear(m.messages[n:])
		m.messages, m.next = m.messages[:n], 0
	}
	load := memoryHeld(b)
	m.messages = append(m.messages, queuedMessage{b, w, load})
	m.load += load
	return !m.inUse.Swap(true)
}

// first returns the first message, and removes it if it is for taker. If there is
// none, it returns the zero message and the mailbox becomes idle.
func (m *mailbox) first(taker *Workers) queuedMessage {
	if !m.waiting() {
		m.messages, m.next = m.messages[:0], 0
		m.inUse.Store(false)
		return queuedMessage{}
	}
	message := m.messages[m.next]
	if message.workers == taker {
		m.messages[m.next] = queuedMessage{}
		m.next++
		m.load -= message.load
	}
	return message
}

// takeAll removes every message, for the caller to release.
func (m *mailbox) takeAll() []queuedMessage {
	all := m.messages[m.next:]
	m.messages, m.next, m.load = nil, 0, 0
	return all
}

// memoryHeld estimates the memory that a waiting message keeps alive.
func memoryHeld(b *msgblock.Block) int {
	const overhead, sharers = 256, 32
	load := overhead
	for ; b != nil; b = b.Next() {
		spare := b.Capacity() - b.Len()
		if b.Refs() > 1 {
			spare /= sharers // frames that share a buffer each count for a share of its unused space
		}
		load += b.Len() + spare
	}
	return load
}
