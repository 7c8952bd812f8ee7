package task_test

import (
	"bytes"
	"context"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
	"github.com/goace/goace/task"
)

func TestActivateCountsWorkersAndClosesOncePerWorker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var hooks stagetest.Log
		results := make(chan error)
		tk := task.New(withHooks(task.Config{Svc: func(context.Context, *task.Task) error { return <-results }}, &hooks))
		defer tk.Close()
		require.NoError(t, tk.Activate(2))
		require.ErrorIs(t, tk.Activate(5), task.ErrActive)
		require.Equal(t, 2, tk.Workers())
		require.NoError(t, tk.ForceActivate(1))
		require.Equal(t, 3, tk.Workers())
		stagetest.Send(t, tk.TryPut, "stays")

		wait := stagetest.Blocked(t, func() error { return tk.Wait(t.Context()) })
		results <- nil
		results <- errBroken
		wait.StillWaits()
		hooks.Expect(t, "exit", "exit")
		results <- nil
		wait.Ends(errBroken)
		hooks.Expect(t, "last exit")
		require.Equal(t, 1, tk.Stats().Count)

		require.NoError(t, tk.Activate(1))
		results <- nil
		require.NoError(t, tk.Wait(t.Context()), "a new activation forgets the old errors")
	})
}

func TestSuspendTakesEffectBetweenMessages(t *testing.T) {
	for name, cfg := range bothKinds {
		stagetest.Bubble(t, name, func(t *testing.T) {
			tk, sent := open(t, cfg)
			gate := make(stagetest.Gate)
			held := task.New(task.Config{Put: gate.Put})
			held.SetNext(tk.Next())
			tk.SetNext(held)

			stagetest.Send(t, tk.TryPut, "a", "b")
			synctest.Wait()
			tk.Suspend()
			close(gate)
			sent.Settled(t, "a")
			_, err := tk.TryDequeue()
			require.ErrorIs(t, err, msgqueue.ErrEmpty)
			tk.Resume()
			sent.Settled(t, "b")

			tk.Suspend() // the worker is idle this time
			stagetest.Send(t, tk.TryPut, "c")
			sent.Settled(t)
			require.Equal(t, 1, tk.Stats().Count)
		})
	}
}

func TestCancelKeepsTheQueueForTheNextActivation(t *testing.T) {
	for name, cfg := range bothKinds {
		stagetest.Bubble(t, name, func(t *testing.T) {
			cfg.Workers = 3
			tk, sent := open(t, cfg)
			tk.Suspend()
			stagetest.Send(t, tk.TryPut, "a", "b")
			synctest.Wait()
			tk.Cancel()
			require.NoError(t, tk.Wait(t.Context()))
			tk.Resume()
			sent.Settled(t)
			require.NoError(t, tk.Activate(1))
			sent.Settled(t, "a", "b")
		})
	}
}

// sleepPerByte takes as many seconds over a message as it has bytes.
func sleepPerByte(ctx context.Context, t *task.Task, b *msgblock.Block) error {
	time.Sleep(time.Duration(b.Len()) * time.Second)
	return t.PutNext(ctx, b)
}

func TestWorkersOverlapButControlMessagesAreHandledAlone(t *testing.T) {
	for name, want := range map[string][]string{
		"unordered": {"c", "bb", "aaa", "HANGUP:hh", "d"},
		"ordered":   {"aaa", "bb", "c", "HANGUP:hh", "d"},
	} {
		stagetest.Bubble(t, name, func(t *testing.T) {
			tk, sent := open(t, task.Config{Workers: 5, Put: sleepPerByte, Ordered: name == "ordered"})
			start := time.Now()
			stagetest.Send(t, tk.TryPut, "aaa", "bb", "c")
			require.NoError(t, tk.TryPut(stagetest.Message(msgblock.Hangup, "hh")))
			stagetest.Send(t, tk.TryPut, "d")
			require.NoError(t, tk.Shutdown(t.Context()))
			sent.Expect(t, want...)
			require.Equal(t, (3+2+1)*time.Second, time.Since(start))
		})
	}
}

func TestFaultInPutCostsOneMessageAndNoTurn(t *testing.T) {
	for name, fault := range map[string]func() error{
		"error":  func() error { return errBroken },
		"panic":  func() error { panic(errBroken) },
		"Goexit": func() error { runtime.Goexit(); return nil },
	} {
		stagetest.Bubble(t, name, func(t *testing.T) {
			var faults stagetest.Log
			tk, sent := open(t, task.Config{
				Workers: 1, Ordered: true, OnError: faults.Error,
				Put: task.Transform(func(b *msgblock.Block) (*msgblock.Block, error) {
					if b.Len() > 1 {
						b.Release()
						return nil, fault()
					}
					return b, nil
				}),
			})
			stagetest.Send(t, tk.TryPut, "a", "bad", "c")
			require.Error(t, tk.Shutdown(t.Context()))
			sent.Expect(t, "a", "c")
			require.Len(t, faults.Events(), 1)
		})
	}
}

func TestPanickingSvcIsReportedAndHangsNoSender(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var hooks stagetest.Log
		now := make(chan struct{})
		tk, _ := open(t, withHooks(task.Config{
			Workers: 1, HighWater: 1, OnError: hooks.Error,
			Svc: func(context.Context, *task.Task) error { <-now; panic("oops") },
		}, &hooks))
		stagetest.Send(t, tk.TryPut, "a")
		put := stagetest.Blocked(t, func() error { return tk.Put(t.Context(), msgblock.CopyString("b")) })
		close(now)
		put.Ends(task.ErrClosed)

		var fault *task.PanicError
		require.ErrorAs(t, tk.Wait(t.Context()), &fault)
		require.Contains(t, string(fault.Stack), "TestPanickingSvcIsReportedAndHangsNoSender")
		hooks.Expect(t, "open with 0", "panic: oops", "last exit")
	})
}

func TestPanicsThatNobodyIsToldOfAreLogged(t *testing.T) {
	out := stagetest.CaptureLog(t)
	for want, onError := range map[string]func(error){
		"in Put":     nil,
		"in OnError": func(error) { panic("in OnError") },
	} {
		out.Reset()
		tk, _ := open(t, task.Config{
			Workers: 2, Ordered: true, OnError: onError,
			Put: func(_ context.Context, _ *task.Task, b *msgblock.Block) error { b.Release(); panic("in Put") },
		})
		stagetest.Send(t, tk.TryPut, "a", "b", "c")
		require.Error(t, tk.Shutdown(t.Context()))
		require.Contains(t, out.String(), want)
		require.Equal(t, 3, bytes.Count(out.Bytes(), []byte("panicked")))
	}
}

func TestErrorsKeptForWaitAreBounded(t *testing.T) {
	tk, _ := open(t, task.Config{
		Workers: 2,
		Put:     task.Transform(func(b *msgblock.Block) (*msgblock.Block, error) { return b, errBroken }),
	})
	stagetest.Send(t, tk.TryPut, slices.Repeat([]string{"a"}, 100)...)
	err := tk.Shutdown(t.Context())
	require.ErrorIs(t, err, errBroken)
	require.ErrorContains(t, err, "and 84 more errors")
}

func TestGroupActsOnTasksAndPoolsTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tk, done := open(t, task.Config{Workers: 1})
		outsider, _ := open(t, task.Config{Workers: 1})
		pool := task.NewPool(1, func(_ context.Context, v string) error {
			done.Add(v)
			return errBroken
		}, task.PoolConfig[string]{})
		var g task.Group
		g.Add(tk, pool, outsider, pool)
		g.Remove(outsider)

		g.Suspend()
		stagetest.Send(t, tk.TryPut, "a")
		require.NoError(t, pool.TrySubmit("a"))
		done.Settled(t)
		g.Resume()
		done.Settled(t, "a", "a")

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, g.Wait(ctx), context.DeadlineExceeded)
		g.Cancel()
		require.EqualError(t, g.Wait(t.Context()), "broken")
		require.Equal(t, []int{0, 0, 1}, []int{tk.Workers(), pool.Workers(), outsider.Workers()})
	})
}
