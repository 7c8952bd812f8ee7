package server

import "sync"

// MaxMessage is the longest message that a WebSocket server accepts.
const MaxMessage = 1 << 20

// Rooms finds rooms by name. Any goroutine may use it. It keeps empty rooms, since
// the load never leaves one.
type Rooms[R any] struct {
	New func() *R // nil means that a room starts as its zero value

	mu     sync.Mutex
	byName map[string]*R
}

// Get returns the room of that name, and makes it if there is none.
func (r *Rooms[R]) Get(name string) *R {
	r.mu.Lock()
	defer r.mu.Unlock()
	if room := r.byName[name]; room != nil {
		return room
	}
	room := new(R)
	if r.New != nil {
		room = r.New()
	}
	if r.byName == nil {
		r.byName = map[string]*R{}
	}
	r.byName[name] = room
	return room
}
