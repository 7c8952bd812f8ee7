package reactor_test

import (
	"context"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgqueue"
	"github.com/goace/goace/reactor"
)

// sleepsThrough checks that RunOnce finds nothing and uses all of its timeout.
func (r *rig) sleepsThrough(timeout time.Duration) {
	r.t.Helper()
	start := time.Now()
	ran, err := r.RunOnce(timeout)
	require.NoError(r.t, err)
	assert.Zero(r.t, ran)
	assert.GreaterOrEqual(r.t, time.Since(start), timeout)
}

func TestOrderOfPhases(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		all := reactor.Input | reactor.Output | reactor.Exception
		first, second := r.urgent(), r.urgent()
		require.NoError(t, r.watch(r.readable(), 0, r.probe("removed")).Remove())
		r.register(first, all, r.probe("socket"))
		r.register(second, all, r.probe("socket"))
		r.notify(r.probe("notified"), reactor.Input)
		r.post(r.noting("post"))
		r.AfterFunc(0, r.noting("timer"))
		r.afterRound = r.noting("hook")
		ran, err := r.RunOnce(0)
		require.NoError(t, err)
		assert.Equal(t, 10, ran)
		assert.Equal(t, []string{
			"timer", "notified input", "post", "socket output", "socket output", "socket exception",
			"socket exception", "socket input", "socket input", "removed close", "hook",
		}, r.take())
	})
}

func TestSelfRenewingWorkStarvesNothing(t *testing.T) {
	onEach(t, func(_ *testing.T, r *rig) {
		var repost, rearm func()
		repost = func() { r.note("post"); _ = r.Post(repost) } // refused at Close
		rearm = func() { r.note("timer"); r.AfterFunc(0, rearm) }
		r.post(repost)
		r.AfterFunc(0, rearm)
		r.watch(r.readable(), reactor.Output, r.probe("busy"))
		near, far := r.pair()
		r.watch(near, reactor.Input, r.probe("quiet").on("input", drain))
		for range 20 {
			r.expect("timer", "post", "busy output")
			r.send(far)
			got, start := r.round(true), time.Now()
			// Wine may report input some rounds after it has arrived.
			for testenv.OnWine() && slices.Equal(got, []string{"timer", "post", "busy output"}) && time.Since(start) < wait.Limit {
				got = r.round(true)
			}
			require.Equal(r.t, []string{"timer", "post", "busy output", "quiet input"}, got)
		}
	})
}

func TestFloodOfPostsStarvesNothing(t *testing.T) {
	onEach(t, func(_ *testing.T, r *rig) {
		for range 5000 {
			r.post(r.noting("post"))
		}
		r.watch(r.readable(), reactor.Input, r.probe("a"))
		for range 4 {
			r.AfterFunc(0, r.noting("timer"))
			r.expect(slices.Concat([]string{"timer"}, slices.Repeat([]string{"post"}, 1024), []string{"a input"})...)
		}
	})
}

func TestMoreBusyDescriptorsThanOneRoundTakesAreAllServed(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		served := map[int]bool{}
		h := r.probe("a").on("output", func(fd int) error { served[fd] = true; return nil })
		for range 200 {
			near, far := r.pair()
			r.watch(near, reactor.Output, h)
			r.watch(far, reactor.Output, h)
		}
		r.round(true)
		r.round(true)
		assert.Len(t, served, 400)
	})
}

func TestWakesMergeAndEndOneWait(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		go r.Wake()
		ran, err := r.RunOnce(-1)
		require.NoError(t, err)
		assert.Zero(t, ran)
		r.Wake()
		r.Wake()
		r.expect()
		r.sleepsThrough(5 * time.Millisecond)
	})
}

func TestRemoveLeavesNoWakeBehind(t *testing.T) {
	onEach(t, func(_ *testing.T, r *rig) {
		h := r.probe("a")
		reg := r.watch(r.readable(), reactor.Input, h)
		h.on("input", func(int) error { return reg.Remove() })
		r.expect("a input", "a close")
		r.sleepsThrough(5 * time.Millisecond)
	})
}

func TestRemoveFromACloseCallbackIsNotSleptOn(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		ctx, cancel := context.WithTimeout(t.Context(), wait.Limit)
		defer cancel()
		last := r.watch(r.readable(), 0, r.probe("last").on("close", func(int) error { cancel(); return nil }))
		triggers["close"](r, r.probe("first").on("close", func(int) error { return last.Remove() }))
		assert.ErrorIs(t, r.Run(ctx), context.Canceled)
	})
}

func TestEndedContextStopsRunAndLeavesNoWakeBehind(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		assert.ErrorIs(t, r.Run(ctx), context.DeadlineExceeded)
		r.post(r.noting("kept"))
		assert.ErrorIs(t, r.Run(ctx), context.DeadlineExceeded)
		assert.Empty(t, r.take())
		assert.False(t, r.Ended())
		r.expect("kept")

		ctx, cancel = context.WithCancel(t.Context())
		r.post(func() { cancel(); time.Sleep(5 * time.Millisecond) }) // cancel acts on another goroutine
		assert.ErrorIs(t, r.Run(ctx), context.Canceled)
		r.sleepsThrough(5 * time.Millisecond)
	})
}

func TestEndHoldsUntilResetAndKeepsTheWork(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		result := r.start()
		assert.ErrorIs(t, r.Run(t.Context()), reactor.ErrRunning)
		r.End()
		require.NoError(t, wait.For(t, result))
		assert.True(t, r.Ended())
		r.AfterFunc(0, r.noting("timer"))
		r.post(r.noting("post"))
		r.watch(r.readable(), reactor.Input, r.probe("a"))
		require.NoError(t, r.Run(t.Context()))
		_, err := r.RunOnce(-1)
		assert.ErrorIs(t, err, reactor.ErrEnded)
		assert.Empty(t, r.take())
		r.Reset()
		assert.False(t, r.Ended())
		r.expect("timer", "post", "a input")
	})
}

func TestCallbacksCannotNestTheLoopButCanEndIt(t *testing.T) {
	inEveryCallback(t, func(t *testing.T, r *rig, callback string) {
		var nested error
		h := r.probe("a").on(callback, func(int) error {
			_, nested = r.RunOnce(0)
			r.End()
			return nil
		})
		triggers[callback](r, h)
		require.NoError(t, r.Run(t.Context()))
		assert.ErrorIs(t, nested, reactor.ErrRunning)
	})
}

func TestPanicIsLoggedAndHarmsNobodyElse(t *testing.T) {
	inEveryCallback(t, func(t *testing.T, r *rig, callback string) {
		h := r.probe("a").on(callback, func(int) error { panic(errBoom) })
		triggers[callback](r, h)
		r.until(func() bool { return len(r.journal) > 0 })
		assert.Regexp(t, `callback panicked.*boom.*TestPanicIsLogged`, r.logged.String())
		if !slices.Contains([]string{"close", "post", "func", "round"}, callback) {
			var panicked *reactor.PanicError
			require.ErrorAs(t, h.cause, &panicked)
			assert.ErrorIs(t, h.cause, errBoom)
			assert.Contains(t, string(panicked.Stack), "TestPanicIsLogged")
		}
		r.take()
		r.afterRound = func() {}
		r.watch(r.readable(), reactor.Input, r.probe("b"))
		r.expect("b input")
	})
}

func TestCloseFromInsideEveryCallback(t *testing.T) {
	inEveryCallback(t, func(t *testing.T, r *rig, callback string) {
		bystander := r.probe("bystander")
		r.watch(r.readable(), 0, bystander)
		triggers[callback](r, r.probe("a").on(callback, func(int) error {
			assert.NoError(t, r.Close())
			assert.NoError(t, bystander.cause, "a callback ran inside another")
			return nil
		}))
		assert.ErrorIs(t, r.Run(t.Context()), reactor.ErrClosed)
		assert.ErrorIs(t, bystander.cause, reactor.ErrClosed)
	})
}

func TestCloseTellsEveryoneOnceAndThenRefuses(t *testing.T) {
	for _, running := range []bool{false, true} {
		onEach(t, func(t *testing.T, r *rig) {
			refuses := func(int) error {
				h := r.probe("late")
				_, registerErr := r.RegisterFD(0, reactor.Input, h)
				_, signalErr := r.RegisterSignals(h, someSignal)
				_, runErr := r.RunOnce(0)
				for _, err := range []error{registerErr, signalErr, runErr, r.Post(func() {}), r.Notify(h, reactor.Input)} {
					assert.ErrorIs(t, err, reactor.ErrClosed)
				}
				r.Wake()
				r.End()
				return r.Close()
			}
			near, _ := r.pair()
			reg := r.watch(near, reactor.Input, r.probe("socket").on("close", refuses))
			r.subscribe(r.probe("signals").on("close", refuses), someSignal)
			timers := r.probe("timers").on("close", refuses)
			timer := r.schedule(timers, nil, time.Hour, 0)
			r.schedule(timers, nil, time.Hour, time.Hour)
			var result <-chan error
			if running {
				result = r.start()
			}
			r.post(r.noting("post"))
			require.NoError(t, r.Close())
			if running {
				assert.ErrorIs(t, wait.For(t, result), reactor.ErrClosed)
			}
			closed := " close " + reactor.ErrClosed.Error()
			assert.Equal(t, []string{"post", "socket" + closed, "signals" + closed, "timers" + closed}, r.take())

			assert.NoError(t, refuses(0))
			_, err := r.Schedule(timers, nil, 0, 0)
			assert.ErrorIs(t, err, reactor.ErrClosed)
			assert.ErrorIs(t, reg.Remove(), reactor.ErrRemoved)
			assert.False(t, timer.Reset(0, 0) || timer.Cancel() || r.AfterFunc(0, func() {}).Cancel())
			assert.Equal(t, reactor.NoFD, r.FD())
			assert.Empty(t, r.take())
		})
	}
}

// A loop that spins runs thousands of rounds in the time allowed; a sound one
// runs a few, for a stale wake-up and the parts of a millisecond.
func (r *rig) staysIdle() {
	r.t.Helper()
	r.rounds.Store(0)
	r.sleepsThrough(30 * time.Millisecond)
	assert.LessOrEqual(r.t, r.rounds.Load(), int64(8))
}

func TestSpinningAfterAPostAndATimer(t *testing.T) {
	onEach(t, func(_ *testing.T, r *rig) {
		r.post(r.noting("post"))
		r.expect("post")
		r.AfterFunc(1500*time.Microsecond, r.noting("timer"))
		r.expect("timer")
		r.AfterFunc(0, r.noting("postponed")).Reset(time.Hour, 0)
		r.staysIdle()
	})
}

func TestSpinningAfterAPausedConnectionIsReset(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		near, far := r.tcpPair()
		reg := r.register(near, reactor.Input, r.probe("a"))
		require.NoError(t, far.SetLinger(0))
		require.NoError(t, far.Close())
		r.expect("a input")
		require.NoError(t, reg.Suspend())
		r.staysIdle()
		require.NoError(t, reg.SetInterest(0))
		require.NoError(t, reg.Resume())
		r.staysIdle()
	})
}

func TestErrClosedMatchesNetErrClosedButNoOtherPackagesError(t *testing.T) {
	r := newRig(t, reactor.Config{})
	require.NoError(t, r.Close())
	err := r.Post(func() {})
	assert.ErrorIs(t, err, reactor.ErrClosed)
	assert.ErrorIs(t, err, net.ErrClosed)
	assert.NotErrorIs(t, err, msgqueue.ErrClosed)
}
