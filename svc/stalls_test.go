package svc

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestPunctualChecksRecordNoStallAndThenStop(t *testing.T) {
	const limit = 8 * time.Second
	var s stallLog
	now := time.Second
	for delay := s.watch(now, limit, 9*time.Second); delay > 0; delay = s.check(now) {
		require.LessOrEqual(t, delay, limit/checksPerLimit)
		require.Less(t, now, 9*time.Second, "checks go on though no limit is pending")
		now += delay + time.Millisecond
	}
	assert.GreaterOrEqual(t, now, 9*time.Second)
	assert.False(t, s.overdue(time.Hour))
	assert.Zero(t, s.lost(time.Second, limit))
}

func TestLateCheckRecordsAStallFromTheCheckBefore(t *testing.T) {
	const limit = 8 * time.Second
	var s stallLog
	delay := s.watch(time.Second, limit, 9*time.Second)
	require.True(t, s.overdue(time.Minute))
	assert.Equal(t, delay, s.check(time.Minute), "the limit is still pending")
	assert.Equal(t, 59*time.Second, s.lost(time.Millisecond, limit))
	assert.Equal(t, 10*time.Second, s.lost(50*time.Second, limit))
	assert.Zero(t, s.lost(time.Minute, limit))
}

func TestChecksComeAsOftenAsTheShortestPendingLimitNeeds(t *testing.T) {
	var s stallLog
	long := s.watch(time.Second, time.Hour, time.Hour)
	short := s.watch(time.Second, time.Second, 2*time.Second)
	require.Positive(t, short)
	require.Less(t, short, long)
	assert.Zero(t, s.watch(time.Second, time.Hour, time.Hour))
	now, delay := time.Second, short
	for ; now < 2*time.Second; delay = s.check(now) {
		require.Equal(t, short, delay)
		now += delay
	}
	assert.Equal(t, long, delay)
	assert.GreaterOrEqual(t, new(stallLog).watch(time.Second, 1, time.Second), minCheckPeriod/2)
}

func TestSlowRoundsPutOffOnlyShortLimitsAndNotForEver(t *testing.T) {
	const short, long, round = 20 * time.Millisecond, 10 * time.Second, 30 * time.Millisecond
	var s stallLog
	s.watch(time.Second, long, time.Hour)
	s.watch(time.Second, short, time.Hour)
	for now := time.Second + round; now < time.Minute; now += round {
		s.check(now)
	}
	assert.Zero(t, s.lost(time.Second, long))
	assert.Equal(t, stallsKept*round, s.lost(time.Second, short))
}
