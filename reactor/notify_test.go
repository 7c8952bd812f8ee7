package reactor_test

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/reactor"
)

func (r *rig) notify(h reactor.Handler, kinds reactor.Mask) { assert.NoError(r.t, r.Notify(h, kinds)) }

func TestNotificationsKeepTheirOrderAmongPostsAndNeverMerge(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		h := r.probe("a").on("input", func(fd int) error {
			assert.Equal(t, reactor.NoFD, fd)
			return nil
		})
		r.notify(h, reactor.Input)
		r.notify(h, reactor.Input)
		r.post(r.noting("post"))
		r.notify(h, reactor.Exception|reactor.Output)
		r.expect("a input", "a input", "post", "a output", "a exception")
	})
}

func TestNotificationsAndRegistrationsAreIndependent(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		h := r.probe("a").on("exception", failing)
		reg := r.watch(r.readable(), reactor.Input, h)
		r.notify(h, reactor.Exception|reactor.Input)
		r.expect("a exception", "a close boom", "a input")
		r.notify(h, reactor.Output)
		require.NoError(t, reg.Remove())
		r.expect("a output", "a close")
	})
}

func TestBadPostsAreRefused(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		assert.ErrorContains(t, r.Post(nil), "reactor: post: nil function")
		assert.ErrorContains(t, r.Notify(nil, reactor.Input), "nil")
		assert.ErrorContains(t, r.Notify(r.probe("a"), 0), "invalid kinds")
		assert.ErrorContains(t, r.Notify(r.probe("a"), reactor.Input|reactor.EdgeTriggered), "invalid kinds")
		r.expect()
	})
}

func TestPurgeClearsKindsAndCountsWhatItDrops(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		a, b := r.probe("a"), r.probe("b")
		both := r.Notifier(a, reactor.Input|reactor.Output)
		require.NoError(t, both.Notify())
		r.notify(a, reactor.Input)
		r.notify(b, reactor.Input)
		r.post(r.noting("post"))
		r.notify(b, reactor.Exception)
		assert.Equal(t, 1, r.Purge(a, reactor.Input))
		assert.Equal(t, 1, r.Purge(nil, reactor.Exception))
		r.expect("a output", "b input", "post")
		require.NoError(t, both.Notify())
		r.expect("a output", "a input")
	})
}

func TestPurgeInsideThePhaseAdmitsNoNewerPost(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		r.post(func() {
			r.post(r.noting("newer"))
			r.notify(r.probe("b"), reactor.Input)
			assert.Equal(t, 2, r.Purge(nil, reactor.Input))
		})
		r.notify(r.probe("a"), reactor.Input)
		r.post(r.noting("older"))
		r.expect("older")
		r.expect("newer")
	})
}

func TestPostLimitRefusesUntilThereIsRoom(t *testing.T) {
	for _, backend := range backends() {
		r := newRig(t, reactor.Config{Backend: backend, PostLimit: 2})
		for range 2 {
			r.post(r.noting("one"))
			r.post(r.noting("two"))
			assert.ErrorIs(t, r.Post(r.noting("three")), reactor.ErrPostLimit)
			assert.ErrorIs(t, r.Notify(r.probe("a"), reactor.Input), reactor.ErrPostLimit)
			r.expect("one", "two")
		}
	}
}

func TestLoopPostsMoreToItselfThanAPipeHolds(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		const posts = 70_000
		ran := 0
		r.post(func() {
			for range posts {
				r.post(func() { ran++ })
			}
		})
		r.until(func() bool { return ran == posts })
		assert.EqualValues(t, 1+(posts+1023)/1024, r.rounds.Load())
	})
}

func TestConcurrentPostersLoseNoWakeUpAndKeepTheirOrder(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		r.start()
		var posters sync.WaitGroup
		for burst := 1; burst <= 4; burst++ {
			posters.Go(func() {
				done := make(chan int, burst)
				for range 1000 {
					for i := range burst {
						r.post(func() { done <- i })
					}
					for i := range burst {
						assert.Equal(t, i, wait.For(t, done))
					}
				}
			})
		}
		posters.Wait()
	})
}

func TestPostToABusyLoopCausesNoInterrupt(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		var interrupts atomic.Int64
		r.Spy(func() {}, func() { interrupts.Add(1) })
		for range 100 {
			r.post(func() {})
		}
		assert.EqualValues(t, 1, interrupts.Swap(0), "posts to a sleeping loop share one")

		// Each link is posted from another goroutine while the last one runs.
		var link func()
		left := 100
		link = func() {
			var poster sync.WaitGroup
			if left--; left > 0 {
				poster.Go(func() { r.post(link); r.AfterFunc(0, func() {}); r.Wake() })
			} else {
				r.End()
			}
			poster.Wait()
		}
		r.post(link)
		require.NoError(t, r.Run(t.Context()))
		assert.Zero(t, left)
		assert.Zero(t, interrupts.Load())
	})
}

func TestSignalCallbackEndsItsSubscription(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		r.subscribe(r.probe("a").on("signal", failing), someSignal)
		r.raise(someSignal)
		r.expect("a signal "+signalName(someSignal), "a close boom")
		h := r.probe("b")
		stop := r.subscribe(h, someSignal)
		h.on("signal", func(int) error { stop(); return nil })
		r.raise(someSignal)
		r.expect("b signal " + signalName(someSignal))
		require.NoError(t, r.Close())
		assert.Empty(t, r.take())
	})
}

func TestSignalThatCanNeverArriveIsRefused(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		for _, signals := range [][]os.Signal{nil, {nil}, {someSignal, os.Kill}, {syscall.Signal(0)}} {
			_, err := r.RegisterSignals(r.probe("a"), signals...)
			assert.ErrorContains(t, err, "register signals", "%v", signals)
		}
	})
}

func TestPostsRacedAgainstCloseRunOrAreRefused(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		for attempt := range 50 {
			r := newRig(t, reactor.Config{Backend: r.Backend()})
			var owed atomic.Int64
			var racers sync.WaitGroup
			if attempt%2 == 0 {
				racers.Go(func() { assert.ErrorIs(t, r.Run(t.Context()), reactor.ErrClosed) })
			}
			for range 3 {
				fd := r.readable()
				h := r.probe("a").on("close", func(int) error { owed.Add(-1); return nil })
				racers.Go(func() {
					for i := range 100 {
						reg, err := r.RegisterFD(fd, reactor.Input, h)
						if err == nil {
							owed.Add(1)
							_ = reg.Remove() // Close may have been first
						}
						if err = r.Post(func() { owed.Add(-1) }); err == nil {
							owed.Add(1)
						}
						assert.True(t, err == nil || errors.Is(err, reactor.ErrClosed), err)
						if i == attempt {
							assert.NoError(t, r.Close())
						}
					}
				})
			}
			racers.Wait()
			require.Zero(t, owed.Load())
		}
	})
}
