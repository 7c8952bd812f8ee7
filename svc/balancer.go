package svc

import (
	"sync/atomic"
	"time"

	"github.com/goace/goace/internal/event/timerq"
)

const (
	// blockedAfter is how long a loop may leave a probe unanswered and still be given
	// connections.
	blockedAfter = 50 * time.Millisecond
	// probeInterval is the least time between two probes of a loop, unless that is so
	// far behind the others that it would take a whole burst of connections.
	probeInterval = time.Millisecond
)

// A balancer chooses the loop for each new connection. Engine.mu guards it.
//
// The loops take turns, and one that has fewer connections takes the turn of another.
// A blocked loop would soon have the fewest and take them all. So a loop that is given
// a connection is also probed. Until it answers, it takes no turn but its own, and after
// blockedAfter not even that.
type balancer struct {
	turn   int
	probes []loopProbe // one for each loop, made on first use
}

// A loopProbe finds out whether a loop is running, by posting a function to it.
type loopProbe struct {
	sent       time.Duration // an instant of timerq.Now
	unanswered atomic.Bool
}

// choose returns a loop, and a probe for the caller to send to it if one is due.
func (b *balancer) choose(loops []*Loop) (*Loop, *loopProbe) {
	if len(loops) == 1 {
		return loops[0], nil
	}
	return b.chooseAt(loops, timerq.Now())
}

func (b *balancer) chooseAt(loops []*Loop, now time.Duration) (*Loop, *loopProbe) {
	if b.probes == nil {
		b.probes = make([]loopProbe, len(loops))
	}
	load := func(i int) int64 { return loops[i].counters.connections.Load() }
	turn := b.nextTurn(now)
	best := turn
	for i := range loops {
		if !b.probes[i].unanswered.Load() && load(i) < load(best) {
			best = i
		}
	}
	p := &b.probes[best]
	due := now-p.sent >= probeInterval || load(turn)-load(best) > 2
	if !due || p.unanswered.Swap(true) {
		return loops[best], nil
	}
	p.sent = now
	return loops[best], p
}

// nextTurn passes the turn to the next loop that is not blocked, or if all are, to the next.
func (b *balancer) nextTurn(now time.Duration) int {
	for range len(b.probes) + 1 {
		b.turn = (b.turn + 1) % len(b.probes)
		if p := &b.probes[b.turn]; !p.unanswered.Load() || now-p.sent < blockedAfter {
			break
		}
	}
	return b.turn
}

func (p *loopProbe) send(l *Loop) {
	answer := func() { p.unanswered.Store(false) }
	if l.Post(answer) != nil {
		l.AfterFunc(0, answer) // timers have no limit
	}
}
