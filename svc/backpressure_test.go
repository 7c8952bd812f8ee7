package svc

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type pauseCount int

func (n *pauseCount) Pause()  { *n++ }
func (n *pauseCount) Resume() { *n-- }

func TestPublisherIsPausedOnceAndUntilTheLastPressureEnds(t *testing.T) {
	var b backpressure
	var one, other pressure
	var publisher pauseCount
	for range 2 {
		b.pause(&publisher)
		require.Zero(t, publisher)
		b.set(&one, pausePublishers)
		require.False(t, b.full())
		b.pause(&publisher)
		b.pause(&publisher)
		b.set(&one, refusePublishers)
		b.set(&other, pausePublishers)
		require.True(t, b.full())
		b.set(&one, noPressure)
		require.False(t, b.full())
		require.EqualValues(t, 1, publisher)
		b.set(&other, noPressure)
		require.Zero(t, publisher)
	}
}

func TestWaitEndsWithItsContextOrAMomentWithoutPressure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var b backpressure
		var p pressure
		require.NoError(t, b.wait(t.Context()))
		b.set(&p, refusePublishers)
		ctx, cancel := context.WithCancel(t.Context())
		results := make(chan error, 3)
		for _, ctx := range []context.Context{ctx, t.Context(), t.Context()} {
			go func() { results <- b.wait(ctx) }()
		}
		cancel()
		require.ErrorIs(t, <-results, context.Canceled)
		b.set(&p, pausePublishers)
		synctest.Wait()
		require.Empty(t, results)
		b.set(&p, noPressure)
		b.set(&p, pausePublishers)
		assert.NoError(t, <-results)
		assert.NoError(t, <-results)
	})
}

func TestLagIsWhatCameAfterTheOutputWasBlocked(t *testing.T) {
	var l lag
	for i, step := range []struct {
		congested, blocked bool
		load, want         int
	}{
		{true, false, 5000, 0}, // the loop has yet to offer it
		{true, true, 9000, 0},  // the burst that filled the socket
		{true, true, 9500, 500},
		{true, false, 9500, 0},
		{true, true, 9700, 700}, // a sip does not start the count afresh
		{true, true, 3000, 0},
		{true, true, 3100, 100}, // what has been written is no longer excused
		{false, true, 100, 0},
		{true, true, 8000, 0},
	} {
		assert.Equal(t, step.want, l.update(step.congested, step.blocked, step.load), "step %d", i)
	}
	l.excuse(1000)
	assert.Equal(t, 1, l.update(true, true, 9001))
	for range 3 {
		l.excuse(maxBacklog)
	}
	assert.Equal(t, 7, l.update(true, true, maxBacklog+7), "excuses have a limit")
}

func TestEachPolicyJudgesAMembersQueue(t *testing.T) {
	for _, policy := range []SlowPolicy{CloseSlow, DropForSlow, PauseForSlow} {
		var m member
		g := NewGroup(GroupConfig{Policy: policy, LagLimit: 100})
		m.add(new(Conn), &shard{group: g})
		in, waits := m.memberships[0], policy == PauseForSlow
		m.judge(true, false, 1000)
		assert.Equal(t, pausePublishers, in.pressure, "the queue has not been offered to the kernel")
		m.judge(true, true, 1000)
		m.judge(true, true, 1099)
		assert.False(t, in.slow)
		m.judge(true, true, 1100)
		assert.Equal(t, !waits, in.slow)
		assert.Equal(t, waits, in.pressure == pausePublishers)
		m.judge(false, true, 10)
		assert.False(t, in.slow)
		assert.Equal(t, noPressure, in.pressure)
		m.judge(true, true, maxBacklog)
		assert.False(t, g.pressure.full(), "the member's own sends do not count")
		m.backlog = maxBacklog
		m.judge(true, true, maxBacklog)
		assert.Equal(t, waits, g.pressure.full())
		m.remove(0)
		assert.Zero(t, g.pressure.pausing.Load())
	}
}
