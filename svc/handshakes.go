package svc

import (
	"container/list"
	"sync"
)

// handshakes lists the TLS handshakes that peers have begun, oldest first.
type handshakes struct {
	limit int

	mu    sync.Mutex
	conns list.List
}

// add lists c. If that exceeds the limit, it takes the oldest off the list and
// returns it, for the caller to close.
func (h *handshakes) add(c *Conn) (entry *list.Element, evicted *Conn) {
	h.mu.Lock()
	defer h.mu.Unlock()
	entry = h.conns.PushBack(c)
	if h.conns.Len() > h.limit {
		evicted = h.conns.Remove(h.conns.Front()).(*Conn)
	}
	return entry, evicted
}

// remove does nothing if entry is nil or is no longer listed.
func (h *handshakes) remove(entry *list.Element) {
	if entry != nil {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.conns.Remove(entry)
	}
}

func (h *handshakes) count() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.conns.Len()
}
