package reactor_test

import (
	"errors"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/reactor"
)

type counter struct {
	reactor.BaseHandler
	calls int
}

func (c *counter) HandleInput(int) error              { c.calls++; return nil }
func (c *counter) HandleTimeout(time.Time, any) error { c.calls++; return nil }

func TestSteadyWorkDoesNotAllocate(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		h := &counter{}
		reg := r.watch(r.readable(), 0, h)
		timer, notifier := r.schedule(h, nil, time.Hour, 0), r.Notifier(h, reactor.Input)
		count := func() { h.calls++ }
		round := func(queued error) error {
			_, err := r.RunOnce(wait.Limit)
			return errors.Join(queued, err)
		}
		for name, work := range map[string]func() error{
			"post":   func() error { return round(r.Post(count)) },
			"notify": func() error { return round(notifier.Notify()) },
			"input":  func() error { return errors.Join(round(reg.SetInterest(reactor.Input)), reg.SetInterest(0)) },
			"timer": func() error {
				timer.Reset(time.Hour, 0)
				timer.Reset(2*time.Hour, 0)
				timer.Reset(50*time.Microsecond, 0)
				return round(nil)
			},
		} {
			const runs = 50
			var err error
			h.calls = 0
			assert.Zero(t, testing.AllocsPerRun(runs, func() { err = errors.Join(err, work()) }), name)
			assert.NoError(t, err, name)
			assert.Equal(t, runs+1, h.calls, name)
		}
	})
}

// running returns a reactor whose loop runs on another goroutine.
func running(b *testing.B) *reactor.Reactor {
	r, err := reactor.New(reactor.Config{})
	require.NoError(b, err)
	var loop sync.WaitGroup
	loop.Go(func() { _ = r.Run(b.Context()) })
	b.Cleanup(func() {
		loop.Wait()
		assert.NoError(b, r.Close())
	})
	return r
}

// BenchmarkTimerReset resets one of 100,000 pending timers, picked at random.
// The reactor must be no slower than package time in each pattern.
func BenchmarkTimerReset(b *testing.B) {
	const timers, base = 100_000, 1000 * time.Hour
	for _, pattern := range []struct {
		name  string
		delay func(step, random time.Duration) time.Duration
	}{
		{"later", func(_, _ time.Duration) time.Duration { return base + time.Hour }},
		{"random", func(_, random time.Duration) time.Duration { return base + random }},
		// The window sinks by its width each time the timers have been gone through.
		{"earlier", func(step, random time.Duration) time.Duration { return base + (random-step*(time.Hour/timers))/100 }},
		{"earliest", func(step, _ time.Duration) time.Duration { return base - step*time.Millisecond }},
	} {
		// Both sides get the same timers and the same resets.
		run := func(b *testing.B, start func(i int, delay time.Duration), reset func(i int, delay time.Duration)) {
			source := rand.New(rand.NewPCG(1, 2))
			random := func() time.Duration { return time.Duration(source.Int64N(int64(time.Hour))) }
			for i := range timers {
				start(i, base+random())
			}
			b.ReportAllocs()
			for step := time.Duration(0); b.Loop(); step++ {
				reset(source.IntN(timers), pattern.delay(step, random()))
			}
		}
		b.Run(pattern.name+"/reactor", func(b *testing.B) {
			r, all := running(b), make([]*reactor.Timer, timers)
			run(b, func(i int, delay time.Duration) { all[i] = r.AfterFunc(delay, func() {}) },
				func(i int, delay time.Duration) { all[i].Reset(delay, 0) })
		})
		b.Run(pattern.name+"/time", func(b *testing.B) {
			all := make([]*time.Timer, timers)
			run(b, func(i int, delay time.Duration) { all[i] = time.AfterFunc(delay, func() {}) },
				func(i int, delay time.Duration) { all[i].Reset(delay) })
			for _, timer := range all {
				timer.Stop()
			}
		})
	}
}

// BenchmarkPost hands functions to another goroutine, waiting after each burst,
// beside a channel that does the same. A burst of one finds the loop asleep.
func BenchmarkPost(b *testing.B) {
	const flood = 4096
	for _, burst := range []struct {
		name string
		size int
	}{{"flood", flood}, {"one", 1}} {
		run := func(b *testing.B, post func(func())) {
			done := make(chan struct{}, 1)
			finish := func() { done <- struct{}{} }
			b.ReportAllocs()
			for i := 1; b.Loop(); i++ {
				if i%burst.size != 0 {
					post(func() {})
					continue
				}
				post(finish)
				<-done
			}
		}
		b.Run(burst.name+"/reactor", func(b *testing.B) {
			r := running(b)
			run(b, func(f func()) {
				if err := r.Post(f); err != nil {
					b.Fatal(err)
				}
			})
		})
		b.Run(burst.name+"/channel", func(b *testing.B) {
			posts := make(chan func(), flood)
			defer close(posts)
			go func() {
				for f := range posts {
					f()
				}
			}()
			run(b, func(f func()) { posts <- f })
		})
	}
}
