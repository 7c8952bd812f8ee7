package svc

import (
	"math"
	"slices"
)

// A member is a connection's part in groups.
type member struct {
	// Guarded by the loop's outbox.mu.
	memberships []*membership
	nextRun     uint64 // it has been given the outbox's runs below this
	evicted     bool   // for being slow, so it gets no more
	dropped     uint32 // messages that it has missed; the count stops at its maximum
	backlog     int    // how much of its congested queue was published, at most

	lag lag // the loop's own
}

// A membership joins a connection to one group. It is guarded by the loop's outbox.mu.
type membership struct {
	conn     *Conn
	shard    *shard
	index    int32 // in shard.members
	slow     bool
	pressure pressure
}

// A lag measures how far a member has fallen behind by its peer's doing. It leaves out
// what was queued before the socket was found full, so that one large burst does not
// make a member slow.
type lag struct {
	congested bool // at the last update
	measuring bool // the output has been blocked since it became so
	excused   int
	load      int  // at the last update
	shrank    bool // the queue did, at some update since messages were last handed over
}

// update takes the state of the send queue, and returns the lag in bytes.
func (l *lag) update(congested, blocked bool, load int) int {
	if l.congested = congested; !congested {
		*l = lag{}
		return 0
	}
	l.load, l.shrank = load, l.shrank || load < l.load
	if blocked && !l.measuring {
		l.measuring, l.excused = true, load
	}
	if l.excused = min(l.excused, load); !blocked {
		return 0
	}
	return load - l.excused
}

// restart forgets the lag, for a queue that has drained.
func (l *lag) restart() { l.measuring, l.excused = false, 0 }

// excuse leaves out n bytes that came while the peer was ready for more. There is a
// limit to that, so that the queue stays bounded.
func (l *lag) excuse(n int) { l.excused = max(l.excused, min(l.excused+n, maxBacklog)) }

func (m *member) find(g *Group) int {
	return slices.IndexFunc(m.memberships, func(in *membership) bool { return in.shard.group == g })
}

func (m *member) add(c *Conn, s *shard) {
	in := &membership{conn: c, shard: s, index: int32(len(s.members))}
	s.members, m.memberships = append(s.members, in), append(m.memberships, in)
}

// remove ends the i'th membership, and returns its shard.
func (m *member) remove(i int) *shard {
	in := m.memberships[i]
	s, last := in.shard, len(in.shard.members)-1
	m.memberships = slices.Delete(m.memberships, i, i+1)
	s.members[in.index], s.members[last].index = s.members[last], in.index
	s.members[last], s.members = nil, s.members[:last]
	s.group.pressure.set(&in.pressure, noPressure)
	return s
}

// judge applies each group's policy to the state of the member's send queue.
func (m *member) judge(congested, blocked bool, load int) {
	behind := m.lag.update(congested, blocked, load)
	m.backlog = min(m.backlog, load)
	for _, in := range m.memberships {
		g, to := in.shard.group, noPressure
		waits := g.cfg.Policy == PauseForSlow
		switch {
		case !congested || blocked && !waits:
		case waits && m.backlog >= maxBacklog, m.backlog-g.cfg.LagLimit >= maxBacklog:
			to = refusePublishers
		default:
			to = pausePublishers
		}
		in.slow = !waits && behind >= g.cfg.LagLimit
		g.pressure.set(&in.pressure, to)
	}
}

// enqueueSpans adds spans to q, and returns the bytes that it accepted. Sealed batches are
// shared with it, and open ones copied.
func enqueueSpans(q *sendQueue, cfg *ConnConfig, spans []span, sealed bool) (accepted int) {
	for _, s := range spans {
		// The queue refuses bytes only if it has closed, and then the member is leaving.
		var n int
		if sealed {
			view, _ := s.batch.bytes.Slice(s.start, s.end-s.start) // that is within the batch
			n, view, _ = q.add(cfg, view, math.MaxInt, nil)
			view.Release()
		} else {
			n, _ = q.addCopy(cfg, nil, s.batch.bytes.Bytes()[s.start:s.end], math.MaxInt)
		}
		accepted += n
	}
	return accepted
}
