package timerq

import (
	"flag"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/goace/goace/internal/testutil/leakcheck"
)

func TestMain(m *testing.M) {
	// The command line is parsed later, so -rapid.seed still chooses another.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	leakcheck.Main(m)
}

type owner int

func (owner) HandleTimeout(time.Time, any) error { return nil }

// due returns the values of the timers that one pass at now takes.
func due(q *Queue, now time.Duration) (values []any) {
	_, mark := q.Next()
	for t := q.Pop(now, mark); t != nil; t = q.Pop(now, mark) {
		values = append(values, t.value)
	}
	return values
}

func handlerOf(t *Timer) Handler {
	_, h, _ := t.Target()
	return h
}

func start(q *Queue, value any, when, interval time.Duration) *Timer {
	t := ForHandler(owner(0), value)
	q.Start(t, when, interval)
	return t
}

func TestEqualDeadlinesFireInTheOrderSet(t *testing.T) {
	q := New(nil, func() {})
	postponed := start(q, 5, 1, 0)
	for i := range 5 {
		start(q, i, 100, 0)
	}
	postponed.set(100, 0, 0)
	assert.Empty(t, due(q, 99))
	assert.Equal(t, []any{0, 1, 2, 3, 4, 5}, due(q, 100))
}

func TestIntervalTimerThatFallsBehindFiresOnceAndKeepsItsPhase(t *testing.T) {
	q := New(nil, func() {})
	start(q, "tick", 100, 100)
	assert.Len(t, due(q, 350), 1)
	assert.Empty(t, due(q, 399))
	assert.Len(t, due(q, 400), 1)
}

func TestHugeIntervalDoesNotWrap(t *testing.T) {
	q := New(nil, func() {})
	start(q, "tick", 100, Never)
	assert.Len(t, due(q, 100), 1)
	assert.Empty(t, due(q, Never-1))
}

// The machine's clock stays as it is. Moving the wall reading of the epoch one
// way, and not its monotonic reading, is what a step the other way looks like.
func TestSteppedClock(t *testing.T) {
	const secondsShift = 30 // the nanoseconds lie below the seconds in a Time's first word
	original := epoch
	defer func() { epoch = original }()
	for _, step := range []time.Duration{24 * time.Hour, -24 * time.Hour} {
		epoch = original
		q := New(nil, func() {})
		start(q, "now", Now(), 0)
		start(q, "in an hour", Add(Now(), time.Hour), 0)
		*(*int64)(unsafe.Pointer(&epoch)) -= int64(step/time.Second) << secondsShift
		require.Equal(t, step, original.Round(0).Sub(epoch.Round(0)), "time.Time has changed its layout")
		assert.Equal(t, []any{"now"}, due(q, Now()))
	}
}

// model is the plain way to do it: pending timers in the order of firing.
type model struct {
	queue   *Queue
	now     time.Duration
	timers  []*Timer
	pending []modelled
	alarm   time.Duration // when a loop that obeys Next and earlier would wake
}

type modelled struct {
	timer          *Timer
	when, interval time.Duration
	fresh          bool // set during the present pass
}

func (m *model) drop(match func(*Timer) bool) int {
	before := len(m.pending)
	m.pending = slices.DeleteFunc(m.pending, func(p modelled) bool { return match(p.timer) })
	return before - len(m.pending)
}

func (m *model) add(p modelled) {
	i := 0
	for i < len(m.pending) && m.pending[i].when <= p.when {
		i++
	}
	m.pending = slices.Insert(m.pending, i, p)
}

func (m *model) sleep() { m.alarm, _ = m.queue.Next() }

func drawTimes(t *rapid.T, now time.Duration) (when, interval time.Duration) {
	return now + time.Duration(rapid.IntRange(-2, 40).Draw(t, "delay")),
		max(time.Duration(rapid.IntRange(-9, 9).Draw(t, "interval")), 0)
}

func (m *model) start(t *rapid.T) {
	for range rapid.IntRange(1, 12).Draw(t, "count") {
		timer := ForFunc(func() {})
		if h := rapid.IntRange(-1, 3).Draw(t, "handler"); h >= 0 {
			timer = ForHandler(owner(h), nil)
		}
		when, interval := drawTimes(t, m.now)
		require.True(t, m.queue.Start(timer, when, interval))
		m.timers = append(m.timers, timer)
		m.add(modelled{timer, when, interval, true})
	}
}

// take picks any timer ever made, and removes it from the model.
func (m *model) take(t *rapid.T) (timer *Timer, wasPending bool) {
	timer = m.timers[rapid.IntRange(0, len(m.timers)-1).Draw(t, "timer")]
	return timer, m.drop(func(other *Timer) bool { return other == timer }) == 1
}

func (m *model) reset(t *rapid.T) {
	timer, want := m.take(t)
	when, interval := drawTimes(t, m.now)
	got, _ := timer.set(when, interval, when-m.now)
	require.Equal(t, want, got)
	m.add(modelled{timer, when, interval, true})
}

func (m *model) cancel(t *rapid.T) {
	timer, want := m.take(t)
	require.Equal(t, want, timer.Cancel())
}

func (m *model) cancelAll(t *rapid.T) {
	h := owner(rapid.IntRange(0, 3).Draw(t, "handler"))
	require.Equal(t, m.drop(func(timer *Timer) bool { return handlerOf(timer) == h }), m.queue.CancelAll(h))
}

// pass takes what is due, and between timers acts as a callback might.
func (m *model) pass(t *rapid.T) {
	defer m.sleep()
	m.now += time.Duration(rapid.IntRange(0, 15).Draw(t, "elapsed"))
	_, mark := m.queue.Next()
	for i := range m.pending {
		m.pending[i].fresh = false
	}
	for len(m.pending) > 0 && m.pending[0].when <= m.now && !m.pending[0].fresh {
		p := m.pending[0]
		m.pending = m.pending[1:]
		require.Same(t, p.timer, m.queue.Pop(m.now, mark))
		if p.interval > 0 {
			for p.when <= m.now {
				p.when += p.interval
			}
			m.add(p)
		}
		[]func(*rapid.T){func(*rapid.T) {}, m.reset, m.cancel}[max(rapid.IntRange(-3, 2).Draw(t, "callback"), 0)](t)
	}
	require.Nil(t, m.queue.Pop(m.now, mark))
}

func (m *model) neverOversleeps(t *rapid.T) {
	if len(m.pending) > 0 {
		require.LessOrEqual(t, m.alarm, m.pending[0].when)
	}
}

func TestQueueMatchesASortedList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := &model{alarm: Never, now: 10}
		m.queue = New(nil, m.sleep)
		m.start(t)
		t.Repeat(map[string]func(*rapid.T){
			"start": m.start, "reset": m.reset, "cancel": m.cancel, "cancelAll": m.cancelAll, "pass": m.pass,
			"": m.neverOversleeps,
		})
		var owners []Handler
		for _, p := range m.pending {
			if h := handlerOf(p.timer); h != nil && !slices.Contains(owners, h) {
				owners = append(owners, h)
			}
		}
		require.ElementsMatch(t, owners, m.queue.Close())
		for _, timer := range m.timers {
			require.False(t, timer.Cancel() || timer.Reset(0, 0))
		}
	})
}

func TestCancelledTimerIsNotKeptForItsAdvance(t *testing.T) {
	q := New(nil, func() {})
	start(q, "other", 500, 0)
	timer := start(q, "cancelled", 900, 0)
	timer.set(100, 0, 0)
	require.True(t, timer.Cancel())
	assert.Empty(t, q.movedEarlier.timers)
	next, _ := q.Next()
	assert.EqualValues(t, 500, next)
}

func TestSmallAdvancesShareOneWakeUp(t *testing.T) {
	wakeUps := 0
	q := New(nil, func() { wakeUps++ })
	timer := start(q, nil, Never, 0)
	for i := range time.Duration(1000) {
		timer.Reset(time.Hour-i*100*time.Millisecond, 0)
	}
	assert.Equal(t, 1, wakeUps)
}

// BenchmarkCatchUp is the work that resets put off, at its worst: the first
// pass after every one of 100,000 timers has been reset to an earlier deadline.
func BenchmarkCatchUp(b *testing.B) {
	q, source := New(nil, func() {}), rand.New(rand.NewPCG(1, 2))
	timers, base := make([]*Timer, 100_000), Never/2
	for i := range timers {
		timers[i] = start(q, nil, base, 0)
	}
	for b.Loop() {
		b.StopTimer()
		base -= time.Hour
		for _, i := range source.Perm(len(timers)) {
			timers[i].set(base+time.Duration(source.Int64N(int64(time.Hour))), 0, 0)
		}
		next, mark := q.Next()
		b.StartTimer()
		require.NotNil(b, q.Pop(next, mark))
	}
}
