package stream_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

func TestS1CommandThatTheTailRefusesIsAnError(t *testing.T) {
	s := newStream(t, stream.Config{})
	for _, tc := range []struct {
		cmd  module.Command
		arg  any
		want string
	}{
		{module.UserCommand, 1, "command 100: no module knows"},
		{module.SetHighWater, "1", "command SetHighWater: the argument has type string"},
		{module.SetLowWater, -1, "command SetLowWater: msgqueue: low watermark is negative"},
	} {
		result, err := s.Control(t.Context(), tc.cmd, tc.arg)
		require.ErrorIs(t, err, stream.ErrRefused)
		require.ErrorContains(t, err, tc.want)
		require.Equal(t, -1, result)
	}
}

func TestS2ControlSparesWaitingDataOnAFullAndLinkedStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, peer := newStream(t, stream.Config{HighWater: 2}), newStream(t, stream.Config{})
		require.NoError(t, s.Link(peer))
		stagetest.Send(t, s.TryPutUp, "a", "b")
		_, err := s.Control(t.Context(), module.SetLowWater, 1)
		require.NoError(t, err)
		require.Equal(t, []string{"a", "b"}, takeQueued(s))
		require.Empty(t, takeQueued(peer))
	})
}

func TestS2ControlTimesOutAndItsLateAnswerMisleadsNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow := func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
			time.Sleep(time.Minute)
			return module.Ack(ctx, t, b, module.ControlOf(b).Arg.(int))
		}
		s := newStream(t, stream.Config{}, module.New("slow", nil, task.New(task.Config{Workers: 1, Put: slow})))
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := s.Control(ctx, module.UserCommand, 1)
		require.ErrorIs(t, err, context.DeadlineExceeded)

		result, err := s.Control(t.Context(), module.UserCommand, 2)
		require.NoError(t, err)
		require.Equal(t, 2, result)
		require.Empty(t, takeQueued(s))
	})
}

func TestS3ReadFlushTurnsRoundAtTheTailAndLeavesTheHeadActive(t *testing.T) {
	s := newStream(t, stream.Config{})
	stagetest.Send(t, s.TryPutUp, "old")
	require.NoError(t, s.Discard(task.FlushRead))
	stagetest.Send(t, s.TryPutUp, "new")
	require.Equal(t, []string{"new"}, takeQueued(s))
}

func TestS4FailedOpenLeavesTheStreamAsItWas(t *testing.T) {
	for failing, closed := range map[string][]string{"bad.r": nil, "bad.w": {"bad.r"}} {
		stagetest.Bubble(t, failing, func(t *testing.T) {
			var closing stagetest.Log
			s := newStream(t, stream.Config{Tail: echo}, bothSides("A", task.Config{Put: prependName, Close: logClosing(&closing)}))
			for _, add := range []func(*module.Module) error{
				s.Push,
				func(m *module.Module) error { return s.Insert("A", m) },
				func(m *module.Module) error { return s.Replace("A", m) },
			} {
				bad := bothSides("bad", task.Config{
					Workers: 2, Put: prependName, Close: logClosing(&closing),
					Open: func(_ context.Context, t *task.Task) error {
						if side(t) == failing {
							return errBroken
						}
						return nil
					},
				})
				require.ErrorIs(t, add(bad), errBroken)
				require.NoError(t, bad.Wait(t.Context()))
				closing.Expect(t, closed...)
				stagetest.Send(t, s.TryPut, ".")
				require.Equal(t, []string{"AA."}, takeQueued(s))
				require.Equal(t, []string{"A"}, names(s))
			}
		})
	}
}

func TestS5ChangingTheBottomModuleKeepsTheLink(t *testing.T) {
	s, peer := newStream(t, stream.Config{}), newStream(t, stream.Config{})
	require.NoError(t, s.Link(peer))
	crosses := func(changed error, out, in string) {
		t.Helper()
		require.NoError(t, changed)
		stagetest.Send(t, s.TryPut, ".")
		stagetest.Send(t, peer.TryPut, ".")
		require.Equal(t, []string{out}, takeQueued(peer))
		require.Equal(t, []string{in}, takeQueued(s))
	}
	crosses(s.Push(namePrepender("A")), "A.", "A.")
	crosses(s.Insert("A", namePrepender("B")), "BA.", "AB.")
	crosses(s.Replace("B", namePrepender("C")), "CA.", "AC.")
	crosses(s.Remove("C"), "A.", "A.")
	crosses(s.Pop(), ".", ".")
}

func TestS6EndsStayAndEveryRemovalRunsTheHooks(t *testing.T) {
	var closing stagetest.Log
	hooked := task.Config{Close: logClosing(&closing)}
	s := newStream(t, stream.Config{}, bothSides("A", hooked), bothSides("B", hooked))
	for _, end := range []string{stream.HeadName, stream.TailName} {
		require.ErrorIs(t, s.Remove(end), stream.ErrEnd)
		require.ErrorIs(t, s.Replace(end, bothSides("X", hooked)), stream.ErrEnd)
	}
	require.NoError(t, s.Replace("B", bothSides("C", hooked)))
	require.NoError(t, s.Remove("C"))
	require.NoError(t, s.Pop())
	require.ErrorIs(t, s.Pop(), stream.ErrNotFound)
	closing.Expect(t, "B.r", "B.w", "C.r", "C.w", "A.r", "A.w")
}
