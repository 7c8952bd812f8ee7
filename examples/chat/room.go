package main

import (
	"context"
	"errors"
	"strings"
	"sync"

	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/websocket"
)

const (
	maxMessage  = 1 << 20
	maxRoomName = 256
	// highWater is how far behind a member may be and still be read from. It lets a client
	// send several of the longest messages before it reads them back.
	highWater = 8 * maxMessage
	// lagLimit is above highWater, so that a member's own messages slow it down before they
	// would have it closed.
	lagLimit = 2 * highWater
)

// rooms holds the rooms that have members.
type rooms struct {
	relay *relay // nil without -redis

	mu     sync.Mutex
	byName map[string]*room
	past   svc.GroupStats // of the rooms that are gone
}

type room struct {
	group   *websocket.Group
	members int // guarded by rooms.mu, unlike the group's own count
}

// enter returns the room with this name, which lasts until a matching leave.
func (rs *rooms) enter(name string) *websocket.Group {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := rs.byName[name]
	if r == nil {
		r = &room{group: websocket.NewGroup(svc.GroupConfig{LagLimit: lagLimit})}
		rs.byName[name] = r
	}
	r.members++
	return r.group
}

func (rs *rooms) leave(name string) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := rs.byName[name]
	if r.members--; r.members == 0 {
		delete(rs.byName, name)
		rs.past = addStats(rs.past, r.group.Stats())
	}
}

// Len returns the number of members in all rooms.
func (rs *rooms) Len() (n int) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	for _, r := range rs.byName {
		n += r.members
	}
	return n
}

// Stats returns the counts of all rooms that there have been.
func (rs *rooms) Stats() svc.GroupStats {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	total := rs.past
	for _, r := range rs.byName {
		total = addStats(total, r.group.Stats())
	}
	return total
}

func addStats(a, b svc.GroupStats) svc.GroupStats {
	return svc.GroupStats{Dropped: a.Dropped + b.Dropped, Closed: a.Closed + b.Closed}
}

// deliver gives another instance's message to the members here. It waits while the room is behind.
func (rs *rooms) deliver(ctx context.Context, name []byte, t websocket.Type, msg []byte) error {
	rs.mu.Lock()
	r := rs.byName[string(name)]
	rs.mu.Unlock()
	if r == nil {
		return nil
	}
	err := r.group.PublishWait(ctx, t, msg)
	if errors.Is(err, websocket.ErrInvalidData) {
		return nil // no instance sends such text
	}
	return err
}

// A member is the handler of one connection.
type member struct {
	websocket.BaseHandler
	rooms *rooms
	name  string // of the room
	group *websocket.Group
}

func (rs *rooms) newMember(name string) *member {
	return &member{rooms: rs, name: strings.Clone(name)} // or the whole request line would be kept
}

// HandleOpen enters the room, since only a handler that has opened is sure to get HandleClose.
func (m *member) HandleOpen(c *websocket.Conn) error {
	m.group = m.rooms.enter(m.name)
	return m.group.Join(c)
}

func (m *member) HandleMessage(w *websocket.Writer, t websocket.Type, msg []byte) error {
	c := w.Conn()
	if relay := m.rooms.relay; relay != nil && !relay.publish(c.Socket(), m.name, t, msg) {
		return c.Close(websocket.TryAgainLater, "too much is waiting for Redis")
	}
	return m.group.Publish(c, t, msg)
}

func (m *member) HandleClose(*websocket.Conn, error) { m.rooms.leave(m.name) }
