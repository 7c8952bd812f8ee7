package svc

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestBalancerFavoursTheEmptiestLoopOnlyWhileItAnswers(t *testing.T) {
	var b balancer
	now := time.Second
	loops := []*Loop{{}, {}, {}}
	emptiest := loops[0]
	loops[1].counters.connections.Store(100)
	loops[2].counters.connections.Store(100)
	var unanswered *loopProbe
	share := func(n int, blocked bool) int64 {
		before := emptiest.counters.connections.Load()
		for range n {
			l, probe := b.chooseAt(loops, now)
			l.counters.connections.Add(1)
			if probe != nil && l == emptiest && blocked {
				unanswered = probe
			} else if probe != nil {
				probe.unanswered.Store(false)
			}
		}
		return emptiest.counters.connections.Load() - before
	}
	require.EqualValues(t, 6, share(6, false))
	require.EqualValues(t, 1, share(1, true))
	require.EqualValues(t, 4, share(12, true), "only its own turns")
	now += blockedAfter
	require.Zero(t, share(12, true))
	unanswered.unanswered.Store(false)
	require.EqualValues(t, 12, share(12, false))
}
