package loop_test

import (
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/event/loop"
	"github.com/goace/goace/internal/event/timerq"
	"github.com/goace/goace/internal/testutil/leakcheck"
)

// The reactor's suite covers the loop over real back ends. This one covers what
// only the author of a back end can see.

func TestMain(m *testing.M) { leakcheck.Main(m) }

// backend has an inbox and no I/O.
type backend struct {
	interrupt  chan struct{}
	inbox      atomic.Int64
	interrupts atomic.Int64
	tornDown   atomic.Bool
	duringPoll func() error
}

func newLoop(t *testing.T, cfg loop.Config) (*loop.Loop, *backend) {
	b := &backend{interrupt: make(chan struct{}, 1), duringPoll: func() error { return nil }}
	l := loop.New(b, cfg)
	t.Cleanup(l.Close)
	return l, b
}

func (b *backend) Poll(timeout time.Duration) (int, error) {
	if err := b.duringPoll(); err != nil || timeout == 0 || b.inbox.Load() > 0 {
		return 0, err
	}
	var expired <-chan time.Time
	if timeout > 0 {
		expired = time.After(timeout)
	}
	select {
	case <-b.interrupt:
	case <-expired:
	}
	return 0, nil
}

func (b *backend) Dispatch() int { return int(b.inbox.Swap(0)) }
func (b *backend) Teardown()     { b.tornDown.Store(true) }

func (b *backend) Interrupt() {
	if b.tornDown.Load() {
		panic("Interrupt after Teardown")
	}
	b.interrupts.Add(1)
	select {
	case b.interrupt <- struct{}{}:
	default:
	}
}

func TestWakeIfAsleepDeliversAnInboxAndIsNotAWake(t *testing.T) {
	l, b := newLoop(t, loop.Config{})
	for range 2000 {
		go func() {
			l.WakeIfAsleep()
			b.inbox.Add(1)
			l.WakeIfAsleep()
		}()
		ran, err := l.RunOnce(-1)
		require.NoError(t, err)
		require.Equal(t, 1, ran)
	}
}

func TestPostDuringAPollThatCannotWaitCausesNoInterrupt(t *testing.T) {
	l, b := newLoop(t, loop.Config{})
	b.duringPoll = func() error { return l.Post(func() {}) }
	ran, err := l.RunOnce(0)
	require.NoError(t, err)
	assert.Equal(t, 1, ran)
	assert.Zero(t, b.interrupts.Load())
}

func TestNoInterruptFollowsTeardown(t *testing.T) {
	for range 200 {
		l, b := newLoop(t, loop.Config{})
		var racers sync.WaitGroup
		racers.Go(func() { assert.ErrorIs(t, l.Run(t.Context()), loop.ErrClosed) })
		racers.Go(l.Wake)
		racers.Go(l.Close)
		racers.Wait()
		require.True(t, b.tornDown.Load())
		assert.NotPanics(t, l.Wake)
	}
}

func TestPollErrorEndsRunAndKeepsTheWork(t *testing.T) {
	l, b := newLoop(t, loop.Config{})
	ran := false
	b.duringPoll = func() error { return io.EOF }
	require.NoError(t, l.Post(func() { ran = true }))
	assert.ErrorIs(t, l.Run(t.Context()), io.EOF)
	assert.False(t, ran)
	l.Close()
	assert.True(t, ran)
}

func TestDefaultPostLimitHoldsAMillion(t *testing.T) {
	if testing.Short() {
		t.Skip("it needs a million posts")
	}
	const limit = 1 << 20
	l, _ := newLoop(t, loop.Config{})
	accepted, ran := 0, 0
	job := loop.Func(func() { ran++ })
	for accepted <= limit && l.PostJob(job) == nil {
		accepted++
	}
	require.Equal(t, limit, accepted)
	require.ErrorIs(t, l.PostJob(job), loop.ErrPostLimit)
	l.Close()
	assert.Equal(t, limit, ran)
}

func TestPostUnlimitedIgnoresTheLimitButNotClose(t *testing.T) {
	l, _ := newLoop(t, loop.Config{PostLimit: 1})
	job := loop.Func(func() {})
	require.NoError(t, l.PostJob(job))
	assert.ErrorIs(t, l.PostJob(job), loop.ErrPostLimit)
	assert.NoError(t, l.PostUnlimited(job))
	l.Close()
	assert.ErrorIs(t, l.PostUnlimited(job), loop.ErrClosed)
}

func TestRoundsAndTeardownGoThroughOnThread(t *testing.T) {
	inside, seen := false, []bool{}
	l, _ := newLoop(t, loop.Config{OnThread: func(work func()) {
		inside = true
		work()
		inside = false
	}})
	look := func() { seen = append(seen, inside) }
	require.NoError(t, l.Post(look))
	_, err := l.RunOnce(0)
	require.NoError(t, err)
	require.NoError(t, l.Post(look))
	l.Close()
	assert.Equal(t, []bool{true, true}, seen)
}

func TestOrderHoldsInAQueueThatNeverEmpties(t *testing.T) {
	l, _ := newLoop(t, loop.Config{})
	posted, next := 0, 0
	for round := range 30 {
		for range 1024 + 1500*max(1-round, 0) {
			id := posted
			require.NoError(t, l.Post(func() {
				if id == next {
					next++
				}
			}))
			posted++
		}
		_, err := l.RunOnce(0)
		require.NoError(t, err)
	}
	l.Close()
	assert.Equal(t, posted, next)
}

func TestGoexitInAPostDoesNotCutTeardownShort(t *testing.T) {
	l, b := newLoop(t, loop.Config{})
	require.NoError(t, l.Post(runtime.Goexit))
	var closer sync.WaitGroup
	closer.Go(l.Close)
	closer.Wait()
	assert.True(t, b.tornDown.Load())
}

func TestEverySleepHasARuntimeTimerDueSoon(t *testing.T) {
	l, _ := newLoop(t, loop.Config{})
	for range 8 { // together they outlast one timer
		began := timerq.Now()
		_, err := l.RunOnce(loop.MaxRuntimeStall / 5)
		require.NoError(t, err)
		require.Greater(t, l.StallTimerDue(), began+loop.MaxRuntimeStall/2)
		require.LessOrEqual(t, l.StallTimerDue(), timerq.Now()+loop.MaxRuntimeStall)
	}
}
