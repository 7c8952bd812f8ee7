package task_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/task"
)

func TestShutdownHandlesQueuedAndWaitingMessagesFirst(t *testing.T) {
	for name, cfg := range bothKinds {
		stagetest.Bubble(t, name, func(t *testing.T) {
			var hooks stagetest.Log
			tk, sent := open(t, withHooks(cfg, &hooks))
			tk.Suspend()
			stagetest.Send(t, tk.TryPut, "a", "b")
			put := stagetest.Blocked(t, func() error { return tk.Put(t.Context(), msgblock.CopyString("c")) })
			shutdown := stagetest.Blocked(t, func() error { return tk.Shutdown(t.Context()) })
			hooks.Expect(t, "open with 0", "module closed")
			require.ErrorIs(t, tk.ForcePut(msgblock.CopyString("late")), task.ErrClosed)

			tk.Resume()
			put.Ends(nil)
			shutdown.Ends(nil)
			sent.Expect(t, "a", "b", "c")
			require.NoError(t, tk.Shutdown(t.Context()))
			tk.Close()
			hooks.Expect(t, "last exit", "drained")
			require.ErrorIs(t, tk.Activate(1), task.ErrClosed)
		})
	}
}

func TestCloseReleasesTheQueueAndWakesEveryone(t *testing.T) {
	for name, cfg := range bothKinds {
		stagetest.Bubble(t, name, func(t *testing.T) {
			var hooks stagetest.Log
			tk, sent := open(t, withHooks(cfg, &hooks))
			tk.Suspend()
			b, released := watchRelease("full")
			require.NoError(t, tk.TryPut(b))
			put := stagetest.Blocked(t, func() error { return tk.Put(t.Context(), msgblock.CopyString("c")) })
			wait := stagetest.Blocked(t, func() error { return tk.Wait(t.Context()) })
			tk.Close()
			tk.Close()
			put.Ends(task.ErrClosed)
			wait.Ends(nil)
			require.True(t, *released)
			sent.Expect(t)
			hooks.Expect(t, "open with 0", "module closed", "last exit", "aborted")
		})
	}
}

func TestShutdownThatRunsOutOfTimeCloses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tk, sent := open(t, task.Config{Workers: 1, Put: make(stagetest.Gate).Put})
		stagetest.Send(t, tk.TryPut, "a", "b")
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, tk.Shutdown(ctx), context.DeadlineExceeded)
		require.NoError(t, tk.Wait(t.Context()))
		require.Zero(t, tk.Stats().Count)
		sent.Expect(t)
	})
}

func TestCloseHookWaitsForAPassivePut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var hooks stagetest.Log
		gate := make(stagetest.Gate)
		tk, _ := open(t, withHooks(task.Config{Put: gate.Put}, &hooks))
		put := stagetest.Blocked(t, func() error { return tk.TryPut(msgblock.CopyString("a")) })
		tk.Close()
		wait := stagetest.Blocked(t, func() error { return tk.Wait(t.Context()) })
		hooks.Expect(t, "open with 0", "module closed")
		close(gate)
		put.Ends(nil)
		wait.Ends(nil)
		hooks.Expect(t, "aborted")
	})
}

func TestCloseFromInsideEveryCallback(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tk, _ := open(t, task.Config{
			Workers:      2,
			Put:          func(_ context.Context, t *task.Task, b *msgblock.Block) error { b.Release(); t.Close(); return nil },
			ModuleClosed: (*task.Task).Close,
			Close:        func(_ context.Context, t *task.Task, _ task.Reason) error { t.Close(); return nil },
		})
		stagetest.Send(t, tk.TryPut, "a")
		require.NoError(t, tk.Wait(t.Context()))
		require.ErrorIs(t, tk.TryPut(msgblock.CopyString("b")), task.ErrClosed)
	})
}

func TestFailedOpenStartsNothingAndSkipsTheClosingHooks(t *testing.T) {
	for name, hook := range map[string]func(context.Context, *task.Task) error{
		"error": func(context.Context, *task.Task) error { return errBroken },
		"panic": func(context.Context, *task.Task) error { panic(errBroken) },
	} {
		t.Run(name, func(t *testing.T) {
			var hooks stagetest.Log
			cfg := withHooks(task.Config{Workers: 2}, &hooks)
			cfg.Open = hook
			tk := task.New(cfg)
			require.ErrorIs(t, tk.Open(), errBroken)
			require.Zero(t, tk.Workers())
			require.NoError(t, tk.Wait(t.Context()))
			require.ErrorIs(t, tk.Open(), task.ErrInUse)
			hooks.Expect(t)
		})
	}
}

func TestFaultsOfClosingHooksReachWait(t *testing.T) {
	var faults stagetest.Log
	tk, _ := open(t, task.Config{
		ModuleClosed: func(*task.Task) { panic("oops") },
		Close:        func(context.Context, *task.Task, task.Reason) error { return errBroken },
		OnError:      faults.Error,
	})
	require.EqualError(t, tk.Shutdown(t.Context()), "panic: oops\nbroken")
	faults.Expect(t, "panic: oops", "broken")
}

func TestPutsRacedAgainstShutdownAreRefusedOrHandledOnce(t *testing.T) {
	for round := range 200 {
		var accepted, finals atomic.Int32
		tk, sent := open(t, task.Config{
			Workers: round % 4, HighWater: 2, Ordered: round%3 == 0,
			Close: func(_ context.Context, _ *task.Task, why task.Reason) error {
				if why.Final() {
					finals.Add(1)
				}
				return nil
			},
		})
		var senders sync.WaitGroup
		started := make(chan struct{}, 3)
		for range cap(started) {
			senders.Go(func() {
				started <- struct{}{}
				for range 50 {
					if err := tk.Put(t.Context(), msgblock.CopyString("a")); err != nil {
						assert.ErrorIs(t, err, task.ErrClosed)
						return
					}
					accepted.Add(1)
				}
			})
		}
		<-started
		require.NoError(t, tk.Shutdown(t.Context()))
		handled := len(sent.Events())
		senders.Wait()
		require.EqualValues(t, handled, accepted.Load())
		require.EqualValues(t, 1, finals.Load())
	}
}
