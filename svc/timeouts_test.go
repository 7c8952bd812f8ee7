package svc

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/event/timerq"
)

var allLimits = &ConnConfig{
	WriteTimeout: 8 * time.Second, ReadTimeout: 20 * time.Second, IdleTimeout: 40 * time.Second, OpenTimeout: 3 * time.Second, Linger: 12 * time.Second,
}

func TestActivityDecidesWhichLimitRunsOutFirst(t *testing.T) {
	times := timeouts{lastInput: 1 * time.Second, lastOutput: 2 * time.Second, lastTraffic: 3 * time.Second, closingSince: 4 * time.Second}
	for name, tc := range map[string]struct {
		activity activity
		at       time.Duration
		cause    error
	}{
		"writing":             {activity{writing: true, reading: true}, 10 * time.Second, ErrWriteTimeout},
		"reading":             {activity{reading: true}, 21 * time.Second, ErrReadTimeout},
		"paused":              {activity{}, 43 * time.Second, ErrIdleTimeout},
		"half closed":         {activity{phase: phaseHalfClosed, reading: true}, 21 * time.Second, ErrReadTimeout},
		"upgrading":           {activity{reading: true, upgrading: true}, timerq.Never, nil},
		"broken":              {activity{phase: phaseBroken}, 13 * time.Second, ErrLinger},
		"closing":             {activity{phase: phaseClosing, writing: true}, 16 * time.Second, ErrLinger},
		"closing by progress": {activity{phase: phaseClosing, lingerFromProgress: true}, 14 * time.Second, ErrLinger},
	} {
		first := times.nextExpiry(allLimits, tc.activity)
		assert.Equal(t, tc.at, first.at, name)
		assert.Equal(t, tc.cause, first.cause, name)
	}
	assert.Equal(t, timerq.Never, times.nextExpiry(new(ConnConfig), activity{reading: true, writing: true}).at)
	opening := timeouts{openingSince: time.Second}
	assert.Equal(t, expiry{4 * time.Second, 3 * time.Second, ErrOpenTimeout}, opening.nextExpiry(allLimits, activity{reading: true}))
}

func TestRestartMovesOnlyItsOwnLimit(t *testing.T) {
	for cause, want := range map[error]timeouts{
		ErrReadTimeout: {lastInput: 9}, ErrWriteTimeout: {lastOutput: 9, lastTaken: 9}, ErrIdleTimeout: {lastTraffic: 9, lastActive: 9},
		ErrLinger: {}, ErrOpenTimeout: {},
	} {
		var times timeouts
		assert.Equal(t, want != timeouts{}, times.restart(cause, 9), cause)
		assert.Equal(t, want, times, cause)
	}
}

func TestTimerIsSetAgainOnlyToFireSooner(t *testing.T) {
	var times timeouts
	plan := func(a activity) time.Duration {
		due, _, changed := times.plan(allLimits, a)
		require.Equal(t, due != 0, changed)
		return due
	}
	assert.Zero(t, plan(activity{reading: true}), "nothing is timed yet")
	times.start(time.Second)
	assert.Equal(t, 21*time.Second, plan(activity{reading: true}))
	times.noteInput(2 * time.Second)
	assert.Zero(t, plan(activity{reading: true}))
	assert.Equal(t, 3*time.Second, plan(activity{writing: true}), "a probe after a quarter of WriteTimeout")
	times.flushBy = 2 * time.Second
	assert.Equal(t, 2*time.Second, plan(activity{}))
}

func TestOnlyAChangeInTheKernelsQueueCountsAsOutput(t *testing.T) {
	var times timeouts
	writing := activity{writing: true}
	times.start(time.Second)
	times.noteProbe(2*time.Second, 500)
	times.noteProbe(4*time.Second, 500)
	assert.Equal(t, 10*time.Second, times.nextExpiry(allLimits, writing).at)
	assert.Equal(t, 6*time.Second, times.nextProbe(allLimits, writing))
	times.noteProbe(6*time.Second, 400)
	assert.Equal(t, 14*time.Second, times.nextExpiry(allLimits, writing).at)
	assert.Equal(t, timerq.Never, times.nextProbe(allLimits, activity{reading: true}))
}

func TestLingeringProbesBackOff(t *testing.T) {
	var times timeouts
	times.startLinger(time.Second)
	times.startLinger(5 * time.Second) // does not begin again
	var gaps []time.Duration
	for now := time.Second; len(gaps) < 10; {
		next := times.nextProbe(allLimits, activity{phase: phaseLingering})
		gaps, now = append(gaps, next-now), next
		times.noteProbe(now, 0)
	}
	assert.IsNonDecreasing(t, gaps)
	assert.Equal(t, []time.Duration{minProbe, maxProbe}, []time.Duration{gaps[0], gaps[9]})
}
