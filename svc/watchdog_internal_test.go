package svc

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/event/timerq"
)

// watchedLoop returns a loop whose watchdog looks only when the test has it do so.
func watchedLoop(t *testing.T) *simulation {
	clock := new(timerq.Clock)
	clock.Set(time.Second)
	s, err := simulator{}.Start(Config{}, clock, func() {})
	require.NoError(t, err)
	s.Engine().stallThreshold = time.Hour
	t.Cleanup(s.loop.watchdog.stop)
	return s
}

func TestWatchdogOfAnIdleLoopStopsLooking(t *testing.T) {
	s := watchedLoop(t)
	for range 2 {
		s.Round()
		require.True(t, s.loop.watchdog.armed.Load())
		s.loop.lookForStall()
		s.loop.watchdog.timer.Stop()
		s.loop.lookForStall()
		assert.False(t, s.loop.watchdog.armed.Load())
		assert.False(t, s.loop.watchdog.timer.Stop(), "no look is planned")
	}
}

func TestLongRoundOfShortCallbacksIsNoStall(t *testing.T) {
	s := watchedLoop(t)
	for range 3 * looksPerThreshold {
		require.NoError(t, s.loop.Post(s.loop.lookForStall))
		s.loop.AfterFunc(0, s.loop.lookForStall)
	}
	s.Round()
	assert.Zero(t, s.loop.Stats().WaitingPosts)
	assert.Zero(t, s.Engine().Stats().Stalls)
}
