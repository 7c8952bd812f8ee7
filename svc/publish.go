package svc

// This file joins a connection to its loop's outbox.

// deliverPublished gives the loop's members what has been published for them, and has
// each write it. It reports whether there was anything.
func (l *Loop) deliverPublished() bool {
	if !l.outbox.undelivered.Load() {
		return false
	}
	l.recipients = l.outbox.seal(l.recipients[:0])
	for _, c := range l.recipients {
		m := c.member()
		l.outbox.mu.Lock()
		n := c.catchUpLocked(m, true)
		l.outbox.mu.Unlock()
		if n >= pauseBacklog && m.lag.measuring {
			// So much comes at once if the loop was held up. The peer may have read meanwhile.
			if c.socketFull = false; m.lag.shrank || !c.outputBlocked() {
				m.lag.excuse(n)
			}
		}
		m.lag.shrank = false
		if n > 0 {
			c.advance()
		}
	}
	l.recipients = emptied(l.recipients)
	l.outbox.dropSealed()
	return true
}

// queuePublished moves what has been published for the connection to its send queue.
// Whatever else adds to the queue or closes it calls this first, to keep the order.
func (c *Conn) queuePublished() {
	if c.loop.outbox.undelivered.Load() {
		c.catchUp()
	}
}

func (c *Conn) catchUp() {
	if m := c.member(); m != nil {
		c.loop.outbox.mu.Lock()
		defer c.loop.outbox.mu.Unlock()
		c.catchUpAndScheduleLocked(m)
	}
}

func (c *Conn) catchUpAndScheduleLocked(m *member) {
	if c.catchUpLocked(m, false) > 0 {
		c.schedule()
	}
}

// catchUpLocked returns the bytes that it has added to the send queue.
func (c *Conn) catchUpLocked(m *member, sealedOnly bool) int {
	if m.evicted {
		return 0
	}
	spans, tooSlow := c.loop.outbox.collectLocked(m, sealedOnly)
	if tooSlow != nil {
		m.evicted = true
		tooSlow.closed.Add(1)
		// This is abortWithReset without the catching up, whose lock is held here.
		c.setCause(ErrSlowMember)
		c.changePhase(onAbort, resetPeer)
		return 0
	}
	n := enqueueSpans(&c.out, &c.cfg.Conn, spans, sealedOnly)
	c.loop.counters.queued.Add(int64(n))
	if m.backlog += n; !c.out.congested() {
		m.backlog = 0
	}
	return n
}

// join reports whether it has added the connection to s.
func (c *Conn) join(s *shard) (joined bool, err error) {
	cold := c.needCold()
	c.loop.outbox.mu.Lock()
	defer c.loop.outbox.mu.Unlock()
	if cold.member.Load() == nil {
		cold.member.Store(new(member))
	}
	// The member is stored first, so the loop finds it if the queue closes after this check.
	m := cold.member.Load()
	if c.out.closed() {
		return false, c.describe("join group with", ErrClosed)
	}
	if m.find(s.group) >= 0 {
		return false, nil
	}
	c.catchUpAndScheduleLocked(m)
	if m.add(c, s); c.out.congested() {
		c.schedule() // for the group to hear of that
	}
	return true, nil
}

// leave returns the shard of g that it has removed the connection from, or nil.
func (c *Conn) leave(g *Group) *shard {
	m := c.member()
	if m == nil {
		return nil
	}
	c.loop.outbox.mu.Lock()
	defer c.loop.outbox.mu.Unlock()
	i := m.find(g)
	if i < 0 {
		return nil
	}
	if !c.out.closed() {
		c.catchUpAndScheduleLocked(m)
	}
	return m.remove(i)
}

// member returns nil if the connection has never joined a group.
func (c *Conn) member() *member {
	if cold := c.cold.Load(); cold != nil {
		return cold.member.Load()
	}
	return nil
}

// groups returns the groups that the connection is a member of.
func (c *Conn) groups() (groups []*Group) {
	if m := c.member(); m != nil {
		c.loop.outbox.mu.Lock()
		defer c.loop.outbox.mu.Unlock()
		for _, in := range m.memberships {
			groups = append(groups, in.shard.group)
		}
	}
	return groups
}

func (c *Conn) droppedMessages() int64 {
	m := c.member()
	if m == nil {
		return 0
	}
	c.loop.outbox.mu.Lock()
	defer c.loop.outbox.mu.Unlock()
	return int64(m.dropped)
}

// leaveGroups is for a connection whose send queue has closed.
func (c *Conn) leaveGroups() {
	for _, g := range c.groups() {
		g.Leave(c)
	}
}

// updateGroups tells the connection's groups how its output stands, after an advance.
func (c *Conn) updateGroups(m *member) {
	switch congested := c.out.congested(); {
	case c.out.closed():
		c.leaveGroups()
	case congested || m.lag.congested:
		blocked, load := congested && c.outputBlocked(), c.out.load()
		c.loop.outbox.mu.Lock()
		defer c.loop.outbox.mu.Unlock()
		m.judge(congested, blocked, load)
	}
}
