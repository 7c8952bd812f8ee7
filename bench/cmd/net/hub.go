package main

import (
	"net"
	"sync"

	"github.com/goace/goace/bench/internal/server"
)

// A hub has a reading and a writing goroutine for each member. The writer sends
// in one call all that has been published since its last.
type hub struct {
	mu      sync.Mutex // guards each member's pending, and gives all members one order
	members server.Members[*member]
}

type member struct {
	pending []byte // the load bounds it, by waiting for each round to be delivered
	wake    chan struct{}
}

func (m *member) queueLocked(frames []byte) {
	if len(m.pending) == 0 {
		m.wake <- struct{}{} // there is room, since the writer takes the signal before it empties pending
	}
	m.pending = append(m.pending, frames...)
}

func (h *hub) serve(c net.Conn) {
	m := &member{wake: make(chan struct{}, 1)}
	m.queueLocked(server.Greeting) // m is not shared yet
	h.members.Add(m)
	go h.write(c, m)
	eachBatch(c, h.publish)

	h.mu.Lock()
	defer h.mu.Unlock()
	h.members.Remove(m)
	close(m.wake)
}

func (h *hub) publish(frames []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, m := range h.members.All() {
		m.queueLocked(frames)
	}
}

func (h *hub) write(c net.Conn, m *member) {
	var frames []byte
	for range m.wake {
		h.mu.Lock()
		frames, m.pending = m.pending, frames[:0]
		h.mu.Unlock()
		_, _ = c.Write(frames) // the reader sees any failure too
	}
}
