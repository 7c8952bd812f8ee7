package svc

import (
	"sync/atomic"
	"time"

	"github.com/goace/goace/internal/event/loop"
)

// LoopStats is a snapshot of one loop. A round is the work between two waits for events; with
// [StartOn], that includes the user's own callbacks. On io_uring the kernel sends and receives
// within the wait, so that time is not in Busy.
type LoopStats struct {
	Connections  int64 // now, including those in a handshake or closing
	WaitingPosts int64 // now

	Rounds       int64         // that have ended
	Busy         time.Duration // in all of those
	LongestRound time.Duration // of those
	CurrentRound time.Duration // how long the present one has lasted; zero between rounds
}

// Stats returns the loop's figures, even while it is blocked. They are not all read at the
// same instant.
func (l *Loop) Stats() LoopStats {
	m := &l.meter
	s := LoopStats{
		Connections: l.counters.connections.Load(), WaitingPosts: loop.Of(l.core).WaitingPosts(),
		Rounds: m.rounds.Load(), Busy: time.Duration(m.busy.Load()), LongestRound: time.Duration(m.longest.Load()),
	}
	if start := time.Duration(m.start.Load()); start != 0 {
		s.CurrentRound = l.clock.Now() - start
	}
	return s
}

// tickLength is the unit of the times that each connection keeps. It makes 32 bits last
// for thirteen years.
const tickLength = 100 * time.Millisecond

// A tick is a time since the loop was made, in units of tickLength.
type tick uint32

// A roundMeter times a loop's rounds. Only the loop changes it.
type roundMeter struct {
	epoch                 time.Duration // tick zero, as an instant of the loop's clock
	start                 atomic.Int64  // likewise the start of the present round, or zero
	rounds, busy, longest atomic.Int64

	tick tick // at which the latest round began; the loop's own
}

func (m *roundMeter) inRound() bool { return m.start.Load() != 0 }

func (m *roundMeter) tickAt(now time.Duration) tick { return tick((now - m.epoch) / tickLength) }

func (m *roundMeter) begin(now time.Duration) {
	m.tick = m.tickAt(now)
	m.start.Store(int64(now))
}

func (m *roundMeter) end(now time.Duration) {
	if !m.inRound() {
		return
	}
	length := int64(now) - m.start.Swap(0)
	m.rounds.Add(1)
	if m.busy.Add(length); length > m.longest.Load() {
		m.longest.Store(length)
	}
}

// tickNow is for any goroutine. The loop itself uses meter.tick, which saves reading the clock.
func (l *Loop) tickNow() tick { return l.meter.tickAt(l.clock.Now()) }
