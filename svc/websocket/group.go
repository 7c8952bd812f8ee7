package websocket

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/goace/goace/svc"
)

// A Group is a room: an [svc.Group] of WebSocket connections, with the same order,
// backpressure and policies for slow members. A message is compressed once, however many
// members there are, and each gets the form that it has agreed to. Any goroutine may call
// its methods, and only PublishWait waits. It needs no closing.
type Group struct {
	cfg svc.GroupConfig
	// windowBits is the largest that any member has agreed to. Publishers compress for it before
	// they take the lock.
	windowBits atomic.Uint32

	mu       sync.Mutex
	sections []section
	buffer   []byte // is reused for short frames
}

// A section is the members that have one encoding. There are at most 18.
type section struct {
	encoding encoding
	members  *svc.Group
}

// NewGroup returns an empty group. It panics as [svc.NewGroup] does.
func NewGroup(cfg svc.GroupConfig) *Group {
	return &Group{cfg: cfg, sections: []section{{members: svc.NewGroup(cfg)}}}
}

// Join makes c a member, which gets every message published from then on. It does nothing
// if c is one already. A member leaves by itself when it closes, before HandleClose at the
// latest. The error is [svc.ErrClosed].
func (g *Group) Join(c *Conn) error {
	if c == nil {
		return errors.New("websocket: join group: nil connection")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closing() {
		return c.describe("join group with", svc.ErrClosed)
	}
	if slices.Contains(c.groups, g) {
		return nil
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if err := g.sectionLocked(c.encoding).Join(c.socket); err != nil {
		return err
	}
	c.groups = append(c.groups, g)
	g.updateWindowLocked()
	return nil
}

// Leave ends c's membership, if it has one. c still gets what was published before.
func (g *Group) Leave(c *Conn) {
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if i := slices.Index(c.groups, g); i >= 0 {
		c.groups = slices.Delete(c.groups, i, i+1)
		g.remove(c)
	}
}

// leaveGroups comes before the close frame, which no message may follow.
func (c *Conn) leaveGroups() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, g := range c.groups {
		g.remove(c)
	}
	c.groups = nil
}

func (g *Group) remove(c *Conn) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.sectionLocked(c.encoding).Leave(c.socket)
	g.updateWindowLocked()
}

func (g *Group) sectionLocked(e encoding) *svc.Group {
	i := slices.IndexFunc(g.sections, func(s section) bool { return s.encoding == e })
	if i < 0 {
		i, g.sections = len(g.sections), append(g.sections, section{e, svc.NewGroup(g.cfg)})
	}
	return g.sections[i].members
}

func (g *Group) updateWindowLocked() {
	var largest uint8
	for _, s := range g.sections {
		if s.encoding.windowBits > largest && s.members.Len() > 0 {
			largest = s.encoding.windowBits
		}
	}
	g.windowBits.Store(uint32(largest))
}

// snapshot returns the sections, which are only ever added to.
func (g *Group) snapshot() []section {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.sections
}

// Len returns the number of members.
func (g *Group) Len() (n int) {
	for _, s := range g.snapshot() {
		n += s.members.Len()
	}
	return n
}

// Stats returns the counts since the group was made.
func (g *Group) Stats() (total svc.GroupStats) {
	for _, s := range g.snapshot() {
		stats := s.members.Stats()
		total.Dropped += stats.Dropped
		total.Closed += stats.Closed
	}
	return total
}

// Publish queues a copy of msg for every member. from is the connection whose input msg
// stems from: it is paused for as long as the group holds publishers back. It may be nil,
// but then nothing slows the caller down.
//
// The errors are [ErrInvalidData], after which no member gets msg, and [svc.ErrSendLimit]
// as for [svc.Group.Publish]. After that, members that differ in compression from the ones
// with the backlog may still get it.
func (g *Group) Publish(from *Conn, t Type, msg []byte) error {
	return g.publish(from, false, t, msg)
}

// PublishToOthers is like [Group.Publish], but leaves from out.
func (g *Group) PublishToOthers(from *Conn, t Type, msg []byte) error {
	return g.publish(from, true, t, msg)
}

// PublishWait is like [Group.Publish], but first waits while the group holds publishers
// back. It is for goroutines of the caller's: a callback must not use it.
func (g *Group) PublishWait(ctx context.Context, t Type, msg []byte) error {
	for _, s := range g.snapshot() {
		if err := s.members.PublishWait(ctx, nil); err != nil { // which sends nothing
			return err
		}
	}
	return g.Publish(nil, t, msg)
}

func (g *Group) publish(from *Conn, others bool, t Type, msg []byte) error {
	var source *svc.Conn
	if from != nil {
		source = from.socket
	}
	if err := checkMessage(t, msg); err != nil {
		return fmt.Errorf("websocket: publish: %w", err)
	}
	deflated := encoding{windowBits: uint8(g.windowBits.Load())}.compress(msg)
	if deflated != nil {
		defer deflated.release()
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, s := range g.sections {
		if len(g.sections) > 1 && s.members.Len() == 0 {
			continue
		}
		if err := g.publishFrameLocked(s.members, source, others, s.encoding.frameFor(t, msg, deflated)); err != nil {
			return err
		}
	}
	return nil
}

func (g *Group) publishFrameLocked(to *svc.Group, from *svc.Conn, others bool, f frame) error {
	const longestKept = 1 << 10
	var encoded []byte
	if len(f.payload) <= longestKept {
		g.buffer = f.appendTo(g.buffer[:0])
		encoded = g.buffer
	} else {
		b := f.block()
		defer b.Release()
		encoded = b.Bytes()
	}
	if others {
		return to.PublishToOthers(from, encoded)
	}
	return to.Publish(from, encoded)
}
