package stream_test

import (
	"context"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

func TestShutdownHandlesWhatCloseHooksSendOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sendOnClose := task.Config{Workers: 1, Close: func(ctx context.Context, t *task.Task, why task.Reason) error {
			if why != task.Drained {
				return nil
			}
			return t.PutNext(ctx, msgblock.CopyString(side(t)))
		}}
		s := newStream(t, stream.Config{Tail: echo}, bothSides("A", sendOnClose), bothSides("B", sendOnClose))
		stagetest.Send(t, s.TryPut, "data")
		require.NoError(t, s.Shutdown(t.Context()))
		require.NoError(t, s.Shutdown(t.Context()))
		require.Equal(t, []string{"data", "A.w", "B.w", "B.r", "A.r"}, takeQueued(s))
		_, err := s.Get(t.Context())
		require.ErrorIs(t, err, task.ErrClosed)
	})
}

func TestShutdownWaitsForAMessageThatKeepsTurningRound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var rounds atomic.Int32
		s := newStream(t, stream.Config{Tail: echo, Head: func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
			if time.Sleep(time.Second); rounds.Add(1) < 50 {
				return t.Reply(ctx, b)
			}
			b.Release()
			return nil
		}}, bothSides("A", task.Config{Workers: 2}), bothSides("B", task.Config{Workers: 1}))
		stagetest.Send(t, s.TryPut, ".")
		require.NoError(t, s.Shutdown(t.Context()))
		require.EqualValues(t, 50, rounds.Load())
	})
}

func TestShutdownStopsAWorkerThatMakesItsOwnMessages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var stops, made, arrived atomic.Int32
		source := task.New(task.Config{
			Workers:      1,
			ModuleClosed: func(*task.Task) { stops.Add(1) },
			Svc: func(ctx context.Context, t *task.Task) (err error) {
				for ; err == nil && stops.Load() == 0; made.Add(1) {
					err = t.PutNext(ctx, msgblock.New(1024))
				}
				return err
			},
		})
		s := newStream(t, stream.Config{Head: func(_ context.Context, _ *task.Task, b *msgblock.Block) error {
			time.Sleep(time.Second)
			arrived.Add(1)
			b.Release()
			return nil
		}}, bothSides("slow", task.Config{Workers: 1}), module.New("source", source, nil))
		synctest.Wait()
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		require.NoError(t, s.Shutdown(ctx))
		require.Equal(t, made.Load(), arrived.Load())
		require.EqualValues(t, 1, stops.Load())
	})
}

func TestShutdownWaitsForAReaderOfAFullHead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStream(t, stream.Config{HighWater: 1}, bothSides("A", task.Config{Workers: 1}))
		stagetest.Send(t, s.TryPutUp, "a", "b")
		shutdown := stagetest.Blocked(t, func() error { return s.Shutdown(t.Context()) })
		for _, err := range []error{s.TryPut(msgblock.New(1)), s.Hangup(), s.Push(namePrepender("B")), s.Pop()} {
			require.ErrorIs(t, err, task.ErrClosed)
		}
		b, err := s.TryGet()
		require.NoError(t, err)
		require.Equal(t, "a", stagetest.Text(b))
		shutdown.Ends(nil)
		require.Equal(t, []string{"b"}, takeQueued(s))
	})
}

func TestUnfinishedShutdownSaysWhy(t *testing.T) {
	stagetest.Bubble(t, "deadline", func(t *testing.T) {
		s, _, out := blockedStream(t)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, s.Shutdown(ctx), context.DeadlineExceeded)
		require.NoError(t, s.Wait(t.Context()))
		out.Expect(t)
	})
	stagetest.Bubble(t, "no worker", func(t *testing.T) {
		s := newStream(t, stream.Config{}, bothSides("A", task.Config{Workers: 1, Svc: func(context.Context, *task.Task) error { return nil }}))
		stagetest.Send(t, s.TryPut, "a", "b")
		err := s.Shutdown(t.Context())
		require.ErrorIs(t, err, stream.ErrUndelivered)
		require.ErrorContains(t, err, `2 at "A"`)
	})
	stagetest.Bubble(t, "close", func(t *testing.T) {
		s, _, _ := blockedStream(t)
		shutdown := stagetest.Blocked(t, func() error { return s.Shutdown(t.Context()) })
		s.Close()
		shutdown.Ends(task.ErrClosed)
	})
}

func TestCloseWakesEveryWaitingCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, _, out := blockedStream(t)
		stagetest.Send(t, s.TryPut, "3")
		wait := stagetest.Blocked(t, func() error { return s.Wait(t.Context()) })
		calls := []stagetest.Call{
			stagetest.Blocked(t, func() error { return s.Put(t.Context(), msgblock.New(1)) }),
			stagetest.Blocked(t, func() error { _, err := s.Get(t.Context()); return err }),
			stagetest.Blocked(t, func() error { _, err := s.Control(t.Context(), module.UserCommand, nil); return err }),
		}
		s.Close()
		for _, c := range calls {
			c.Ends(task.ErrClosed)
		}
		wait.Ends(nil)
		out.Expect(t)
		require.Nil(t, s.Find(stream.HeadName))
		require.Empty(t, s.Modules())
	})
}

func TestWaitCoversAPutThroughPassiveStages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := make(stagetest.Gate)
		s := newStream(t, stream.Config{}, module.Func("A", nil, gate.Put))
		put := stagetest.Blocked(t, func() error { return s.TryPut(msgblock.New(1)) })
		s.Close()
		wait := stagetest.Blocked(t, func() error { return s.Wait(t.Context()) })
		close(gate)
		put.Ends(task.ErrClosed)
		wait.Ends(nil)
	})
}

func TestCloseFromInsideEveryCallback(t *testing.T) {
	for _, from := range []string{"Open", "Put", "Head", "Tail", "OnCongestion", "OnError", "ModuleClosed", "Close"} {
		stagetest.Bubble(t, from, func(t *testing.T) {
			var s *stream.Stream
			var reached atomic.Bool
			at := func(callback string) {
				if callback == from {
					reached.Store(true)
					s.Close()
				}
			}
			s = newStream(t, stream.Config{
				Head: func(_ context.Context, _ *task.Task, b *msgblock.Block) error {
					at("Head")
					b.Release()
					return errBroken
				},
				Tail:         func(ctx context.Context, t *task.Task, b *msgblock.Block) error { at("Tail"); return t.Reply(ctx, b) },
				OnCongestion: func(bool) { at("OnCongestion") },
				OnError:      func(error) { at("OnError") },
			})
			m := bothSides("A", task.Config{
				Workers: 1, HighWater: 1,
				Open:         func(context.Context, *task.Task) error { at("Open"); return nil },
				Put:          func(ctx context.Context, t *task.Task, b *msgblock.Block) error { at("Put"); return t.PutNext(ctx, b) },
				ModuleClosed: func(*task.Task) { at("ModuleClosed") },
				Close:        func(context.Context, *task.Task, task.Reason) error { at("Close"); return nil },
			})
			// Which of these calls fail depends on where the stream is closed.
			_ = s.Push(m)
			m.Writer().Suspend()
			_ = s.ForcePut(msgblock.New(1))
			m.Writer().Resume()
			_ = s.Shutdown(t.Context())
			_ = m.Wait(t.Context())
			require.True(t, reached.Load())
			require.Zero(t, m.Reader().Workers()+m.Writer().Workers())
		})
	}
}

func TestErrorsOfAClosedStreamMatchNetErrClosed(t *testing.T) {
	s := newStream(t, stream.Config{})
	s.Close()
	_, getErr := s.TryGet()
	for _, err := range []error{s.TryPut(msgblock.New(1)), s.Pop(), getErr} {
		require.ErrorIs(t, err, task.ErrClosed)
		require.ErrorIs(t, err, net.ErrClosed)
		require.NotErrorIs(t, err, msgqueue.ErrClosed)
	}
}
