package svc

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/goace/goace/internal/buf/framing"
)

// A SlowPolicy says what a [Group] does about a member that does not keep up.
type SlowPolicy uint8

const (
	// CloseSlow resets a slow member at its next message, with [ErrSlowMember].
	CloseSlow SlowPolicy = iota
	// DropForSlow leaves out whole messages while a member is slow, and counts them.
	DropForSlow
	// PauseForSlow holds the publishers back while any member is congested, so nobody
	// misses anything. A member that never reads then stops the whole group, unless
	// [ConnConfig.WriteTimeout] closes it.
	PauseForSlow
)

// GroupConfig holds a group's options. The zero value is a good default.
type GroupConfig struct {
	Policy SlowPolicy
	// LagLimit decides when a member is slow, for CloseSlow and DropForSlow: its
	// queue has grown by this many bytes while its socket was full, or while a file
	// or a handshake was ahead of them. Zero means 8 MiB.
	LagLimit int
}

// GroupStats counts what a group has done about slow members.
type GroupStats struct {
	Dropped int64 // messages, once for each member that missed one
	Closed  int64 // members
}

// A Group sends messages to many connections, as a feed or a chat room does. Its
// members may be on any loops, with any framing, and with or without TLS. Any
// goroutine may call its methods, and only PublishWait waits. It needs no closing.
//
// A message is encoded once, and each loop hands what has been published in a round
// to a member in one piece. The members get a group's messages in the same order.
// What one goroutine publishes to any groups, and sends to a member, arrives in the
// order of its calls.
//
// A group holds publishers back while a loop has 256 KiB of its messages still to
// hand out, or has yet to offer the queue of a congested member to the kernel. So no
// member is called slow because a publisher has outrun its loop.
type Group struct {
	cfg             GroupConfig
	pressure        backpressure
	dropped, closed atomic.Int64

	mu       sync.Mutex
	members  int
	sections []*section
}

// A section is the members of a group that have the same framing.
type section struct {
	format  *framing.Format
	shards  []*shard
	encoded []byte // the message that is being published
	buffer  []byte // is reused for that, if it is short
}

// NewGroup returns an empty group. It panics if cfg has an unknown policy or a
// negative limit.
func NewGroup(cfg GroupConfig) *Group {
	if cfg.Policy > PauseForSlow || cfg.LagLimit < 0 {
		panic(fmt.Sprintf("svc: NewGroup with invalid configuration %+v", cfg))
	}
	cfg.LagLimit = cmp.Or(cfg.LagLimit, 8<<20)
	return &Group{cfg: cfg}
}

// Join makes c a member, which gets every message published from then on. It does
// nothing if c is one already. A member leaves by itself when it closes or ends its
// output, before HandleClose at the latest. The error is [ErrClosed].
func (g *Group) Join(c *Conn) error {
	if c == nil {
		return fmt.Errorf("svc: join group: %w", errNilArgument)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.joinLocked(c)
}

func (g *Group) joinLocked(c *Conn) error {
	s := g.shardLocked(c)
	joined, err := c.join(s)
	if !joined {
		g.pruneLocked(s)
		return err
	}
	if g.members++; s.section.format != c.format() { // SetFraming came too early to see the membership
		g.leaveLocked(c)
		return g.joinLocked(c)
	}
	return nil
}

// Leave ends c's membership, if it has one. c still gets what was published before.
func (g *Group) Leave(c *Conn) {
	if c == nil {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.leaveLocked(c)
}

func (g *Group) leaveLocked(c *Conn) (wasMember bool) {
	s := c.leave(g)
	if s != nil {
		g.members--
		g.pruneLocked(s)
	}
	return s != nil
}

// reframe moves a member to the section for its new framing, and it misses nothing.
func (g *Group) reframe(c *Conn) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.leaveLocked(c) {
		_ = g.joinLocked(c) // fails only if c is closing
	}
}

// Len returns the number of members.
func (g *Group) Len() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.members
}

// Stats returns the counts since the group was made.
func (g *Group) Stats() GroupStats {
	return GroupStats{Dropped: g.dropped.Load(), Closed: g.closed.Load()}
}

// Publish queues a copy of msg for every member, as one frame for those that have
// [ConnConfig.Framing]. from is the connection whose input msg stems from, and need
// not be a member: it is paused for as long as the group holds publishers back.
//
// from may be nil, but then nothing slows the caller down. If publishers go on until
// a loop, or a member that the group waits for, has a backlog of 32 MiB, Publish fails
// with [ErrSendLimit]. The other errors are those of any member's framing. After an
// error, no member gets msg.
func (g *Group) Publish(from *Conn, msg []byte) error { return g.publish(from, nil, msg) }

// PublishToOthers is like [Group.Publish], but leaves from out.
func (g *Group) PublishToOthers(from *Conn, msg []byte) error { return g.publish(from, from, msg) }

// PublishWait is like [Group.Publish], but first waits while the group holds publishers
// back. It is for goroutines of the caller's: a callback must not use it.
func (g *Group) PublishWait(ctx context.Context, msg []byte) error {
	for {
		if err := g.pressure.wait(ctx); err != nil {
			return describePublish(err)
		}
		// Other publishers may have filled the backlog since.
		if full, err := g.tryPublish(nil, msg); !full {
			return err
		}
	}
}

func (g *Group) publish(from, except *Conn, msg []byte) error {
	full, err := g.tryPublish(except, msg)
	if full {
		return describePublish(ErrSendLimit)
	}
	if err == nil && from != nil {
		g.pressure.pause(from)
	}
	return err
}

func describePublish(err error) error { return fmt.Errorf("svc: publish: %w", err) }

func (g *Group) tryPublish(except *Conn, msg []byte) (full bool, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.pressure.full() {
		return true, nil
	}
	for _, sec := range g.sections {
		if err == nil {
			err = sec.encode(msg)
		}
	}
	for _, sec := range g.sections {
		for _, s := range sec.shards {
			if err == nil && s.loop.outbox.add(s, sec.encoded, except) {
				s.loop.enqueue(nil)
			}
		}
		sec.encoded = nil
	}
	if err != nil {
		return false, describePublish(err)
	}
	return false, nil
}

func (sec *section) encode(msg []byte) (err error) {
	const longestKept = 4 << 10
	if sec.format == nil {
		sec.encoded = msg
	} else if sec.encoded, err = sec.format.AppendEncoded(sec.buffer[:0], msg); cap(sec.encoded) <= longestKept {
		sec.buffer = sec.encoded
	}
	return err
}

// shardLocked returns the shard that c belongs in, and makes it if need be.
func (g *Group) shardLocked(c *Conn) *shard {
	format := c.format()
	i := slices.IndexFunc(g.sections, func(sec *section) bool { return sec.format == format })
	if i < 0 {
		i, g.sections = len(g.sections), append(g.sections, &section{format: format})
	}
	sec := g.sections[i]
	if i = slices.IndexFunc(sec.shards, func(s *shard) bool { return s.loop == c.loop }); i < 0 {
		i, sec.shards = len(sec.shards), append(sec.shards, &shard{group: g, section: sec, loop: c.loop})
	}
	return sec.shards[i]
}

// pruneLocked forgets s if it has no members.
func (g *Group) pruneLocked(s *shard) {
	if len(s.members) > 0 {
		return
	}
	s.loop.outbox.dropShard(s)
	sec := s.section
	if sec.shards = without(sec.shards, s); len(sec.shards) == 0 {
		g.sections = without(g.sections, sec)
	}
}

func without[T comparable](list []T, v T) []T {
	return slices.DeleteFunc(list, func(other T) bool { return other == v })
}
