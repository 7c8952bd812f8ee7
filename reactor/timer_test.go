package reactor_test

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/reactor"
)

func TestOneShotTimerCarriesItsValueAndFiresOnce(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		h := r.probe("a")
		timer := r.schedule(h, "tea", time.Millisecond, 0)
		h.on("timeout", func(int) error {
			assert.False(t, timer.Cancel(), "gone before its callback")
			return nil
		})
		r.expect("a timeout tea")
		r.expect()
	})
}

func TestIntervalTimerCancelsItself(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		h := r.probe("a")
		timer := r.schedule(h, nil, 0, time.Nanosecond)
		r.expect("a timeout") // once a round, however far behind
		r.expect("a timeout")
		h.on("timeout", func(int) error {
			assert.True(t, timer.Cancel(), "rescheduled before its callback")
			return nil
		})
		r.expect("a timeout")
		r.expect()
	})
}

func TestTimersWithOneDelayFireInSchedulingOrder(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		var want, got []int
		for i := range 500 {
			want = append(want, i)
			r.AfterFunc(time.Millisecond, func() { got = append(got, i) })
		}
		r.until(func() bool { return len(got) == len(want) })
		assert.Equal(t, want, got)
	})
}

func TestNoTimerFiresEarly(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		left := 100
		for i := range left {
			delay, start := time.Duration(i)*137*time.Microsecond, time.Now()
			r.AfterFunc(delay, func() {
				assert.GreaterOrEqual(t, time.Since(start), delay)
				left--
			})
		}
		r.AfterFunc(math.MaxInt64, r.noting("overflowed"))
		r.until(func() bool { return left == 0 })
		r.expect()
	})
}

func TestSpentTimerCannotCancelAnother(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		spent := r.AfterFunc(-time.Hour, r.noting("first"))
		r.expect("first")
		r.AfterFunc(0, r.noting("second"))
		assert.False(t, spent.Cancel())
		r.expect("second")
	})
}

func TestCancelStopsATimerDueInTheSameRound(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		var victim *reactor.Timer
		r.AfterFunc(0, func() { assert.True(t, victim.Cancel()) })
		victim = r.AfterFunc(0, r.noting("victim"))
		r.AfterFunc(0, r.noting("bystander"))
		r.expect("bystander")
	})
}

func TestCancelByHandlerSparesOthersAndCallsNothing(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		a := r.probe("a")
		r.schedule(a, nil, 0, 0)
		r.schedule(r.probe("b"), nil, 0, 0)
		r.schedule(a, nil, time.Hour, time.Hour)
		assert.Equal(t, 2, r.CancelTimers(a))
		assert.Zero(t, r.CancelTimers(a))
		assert.Zero(t, r.CancelTimers(nil))
		r.expect("b timeout")
	})
}

func TestResetAdvancesPostponesAndRevives(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		timer := r.AfterFunc(0, r.noting("fired"))
		assert.True(t, timer.Reset(time.Hour, 0))
		r.expect()
		assert.True(t, timer.Reset(0, 0))
		r.expect("fired")
		assert.False(t, timer.Reset(0, time.Millisecond))
		r.expect("fired")
		r.expect("fired")
		assert.True(t, timer.Cancel())
		assert.False(t, timer.Reset(0, 0))
		r.expect("fired")
		r.expect()
	})
}

func TestTimeoutErrorCancelsAllTheHandlersTimersButNotItsDescriptor(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		h := r.probe("a").on("timeout", failing).on("close", func(fd int) error {
			assert.Equal(t, reactor.NoFD, fd)
			return nil
		})
		r.schedule(h, 1, 0, time.Nanosecond)
		r.schedule(h, 2, 0, 0)
		r.watch(r.readable(), reactor.Input, h)
		r.expect("a timeout 1", "a close boom", "a input")
		r.expect("a input")
		h.on("close", nil)
	})
}

func TestEarlierTimerShortensASleep(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		fired := make(chan struct{}, 1)
		timer := r.AfterFunc(time.Hour, func() { fired <- struct{}{} })
		r.start()
		for range 500 {
			timer.Reset(time.Hour, 0)
			timer.Reset(0, 0)
			wait.For(t, fired)
		}
	})
}

type valueHandler struct {
	reactor.BaseHandler
	field any
}

func TestHandlerThatCannotBeFoundAgainIsRefused(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		require.NoError(t, r.Notify(valueHandler{field: 1}, reactor.Input))
		for _, h := range []reactor.Handler{valueHandler{field: []int{}}, valueHandler{field: math.NaN()}} {
			_, err := r.Schedule(h, nil, 0, 0)
			assert.ErrorContains(t, err, "not comparable")
			assert.ErrorContains(t, r.Notify(h, reactor.Input), "not comparable")
			assert.Zero(t, r.CancelTimers(h))
			assert.Zero(t, r.Purge(h, reactor.Input))
		}
	})
}
