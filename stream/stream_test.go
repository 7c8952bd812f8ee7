package stream_test

import (
	"context"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

func TestMessagesGoDownTheWritersAndUpTheReaders(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var path stagetest.Log
		trace := func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
			path.Add(side(t))
			return t.PutNext(ctx, b)
		}
		s := newStream(t, stream.Config{Tail: echo}, bothSides("A", task.Config{Put: trace, Workers: 2}), module.Func("B", trace, trace))
		get := stagetest.Blocked(t, func() error {
			b, err := s.Get(t.Context())
			path.Add(stagetest.Text(b))
			return err
		})
		stagetest.Send(t, s.TryPut, "got")
		get.Ends(nil)
		path.Expect(t, "A.w", "B.w", "B.r", "A.r", "got")
	})
}

func TestOpenHookOfTheReaderAlreadyKnowsItsSibling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out stagetest.Log
		greet := func(ctx context.Context, t *task.Task) error {
			return t.Sibling().Put(ctx, msgblock.CopyString("."))
		}
		newStream(t, stream.Config{Tail: out.Put}, module.New("A",
			task.New(task.Config{Open: greet, Svc: greet, Workers: 1}),
			task.New(task.Config{Put: prependName})))
		out.Settled(t, "A.", "A.")
	})
}

func TestModuleOrTaskInUseIsRefusedAndGoesOnWorking(t *testing.T) {
	m, shared := namePrepender("A"), task.New(task.Config{})
	s, other := newStream(t, stream.Config{}, m), newStream(t, stream.Config{})
	for _, used := range []*module.Module{m, module.New("B", nil, m.Writer()), module.New("C", shared, shared)} {
		require.ErrorIs(t, other.Push(used), task.ErrInUse)
	}
	require.Error(t, other.Push(nil))
	require.Empty(t, other.Modules())
	stagetest.Send(t, s.TryPutUp, ".")
	require.Equal(t, []string{"A."}, takeQueued(s))
}

func TestPassiveErrorsReturnAndWorkersErrorsAreReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var faults stagetest.Log
		fail := task.Transform(func(b *msgblock.Block) (*msgblock.Block, error) { return b, errBroken })
		s := newStream(t, stream.Config{OnError: faults.Error}, module.Func("bad", nil, fail))
		require.ErrorIs(t, s.TryPut(msgblock.New(1)), errBroken)
		faults.Settled(t)

		require.NoError(t, s.Push(bothSides("active", task.Config{Workers: 1})))
		require.NoError(t, s.TryPut(msgblock.New(1)))
		faults.Settled(t, `writer of "active": broken`)
		require.ErrorIs(t, s.Shutdown(t.Context()), errBroken)
	})
}

func TestHangupArrivesBehindAllEarlierInput(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var in stagetest.Log
		gate := make(stagetest.Gate)
		s := newStream(t, stream.Config{Head: in.Put}, bothSides("A", task.Config{Workers: 4, HighWater: 1, Put: gate.Put}))
		stagetest.Send(t, s.ForcePutUp, ".", ".", ".")
		require.NoError(t, s.Hangup())
		synctest.Wait()
		close(gate)
		in.Settled(t, ".", ".", ".", "HANGUP:")
	})
}

func TestDiscardDropsTheNamedSides(t *testing.T) {
	for sides, want := range map[byte][2][]string{
		0:                                {{"up"}, {"down"}},
		task.FlushRead:                   {nil, {"down"}},
		task.FlushWrite:                  {{"up"}, nil},
		task.FlushRead | task.FlushWrite: {nil, nil},
	} {
		for _, linked := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				var in, out stagetest.Log
				m := bothSides("A", task.Config{Workers: 1})
				s := newStream(t, stream.Config{Head: in.Put, Tail: out.Put}, m)
				if linked {
					require.NoError(t, s.Link(newStream(t, stream.Config{Head: out.Put})))
				}
				m.Reader().Suspend()
				m.Writer().Suspend()
				stagetest.Send(t, s.TryPutUp, "up")
				stagetest.Send(t, s.TryPut, "down")
				require.NoError(t, s.Discard(sides))
				m.Writer().Resume()
				out.Settled(t, want[1]...)
				m.Reader().Resume()
				in.Settled(t, want[0]...)
			})
		}
	}
}

func TestDeprecatedFlushDiscards(t *testing.T) {
	s := newStream(t, stream.Config{})
	stagetest.Send(t, s.TryPutUp, "a")
	require.NoError(t, s.Flush(task.FlushRead))
	require.Empty(t, takeQueued(s))
}

func TestControlTellsNakFromDroppedFromClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var kept *msgblock.Block
		s := newStream(t, stream.Config{}, module.Func("A", nil, func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
			switch module.ControlOf(b).Arg {
			case "nak":
				return module.Nak(ctx, t, b, errBroken)
			case "keep":
				kept = b
			default:
				b.Release()
			}
			return nil
		}))
		control := func(arg string) error {
			_, err := s.Control(t.Context(), module.UserCommand, arg)
			return err
		}
		require.ErrorIs(t, control("nak"), stream.ErrRefused)
		require.ErrorIs(t, control("nak"), errBroken)
		require.ErrorIs(t, control("drop"), stream.ErrUnanswered)
		call := stagetest.Blocked(t, func() error { return control("keep") })
		s.Close()
		call.Ends(task.ErrClosed)
		kept.Release()
		require.ErrorIs(t, control("nak"), task.ErrClosed)
	})
}

func TestCongestionLastsUntilEveryQueueIsDownToItsLowMark(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var told stagetest.Log
		m := bothSides("A", task.Config{Workers: 1, HighWater: 1})
		s := newStream(t, stream.Config{
			HighWater: 3, LowWater: 1,
			OnCongestion: func(congested bool) { told.Add(strconv.FormatBool(congested)) },
		}, m)
		require.NoError(t, m.Reader().SetHighWater(10))
		m.Writer().Suspend()
		stagetest.Send(t, s.ForcePut, "a", "b")
		told.Settled(t, "true")
		require.ErrorIs(t, s.TryPut(msgblock.New(1)), msgqueue.ErrFull)
		stagetest.Send(t, s.ForcePutUp, "a", "b", "c")
		synctest.Wait()
		m.Writer().Resume()
		for range 2 {
			told.Settled(t)
			require.True(t, s.Congested())
			b, err := s.TryGet()
			require.NoError(t, err)
			b.Release()
		}
		told.Settled(t, "false")
		require.False(t, s.Congested())
	})
}

func TestCongestionThatPassesDuringAReportIsStillReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var told stagetest.Log
		proceed := make(chan struct{})
		s := newStream(t, stream.Config{HighWater: 1, OnCongestion: func(congested bool) {
			if told.Add(strconv.FormatBool(congested)); !congested {
				<-proceed
			}
		}})
		relieve := func() {
			b, err := s.TryGet()
			assert.NoError(t, err)
			b.Release()
		}
		stagetest.Send(t, s.ForcePutUp, "a")
		go relieve()
		told.Settled(t, "true", "false")

		stagetest.Send(t, s.ForcePutUp, "b")
		require.True(t, s.Congested())
		relieve()
		close(proceed)
		told.Settled(t, "true", "false")
	})
}

func TestPanicInOnCongestionLosesNoMessage(t *testing.T) {
	logged := stagetest.CaptureLog(t)
	m := bothSides("A", task.Config{Workers: 2, Ordered: true, HighWater: 1})
	var out stagetest.Log
	s := newStream(t, stream.Config{Tail: out.Put, OnCongestion: func(bool) { panic("oops") }}, m)
	m.Writer().Suspend()
	stagetest.Send(t, s.ForcePut, "a", "b")
	m.Writer().Resume()
	require.NoError(t, s.Shutdown(t.Context()))
	out.Expect(t, "a", "b")
	require.Contains(t, logged.String(), "oops")
}

// The sender acts like an event loop. If a call of OnCongestion(false) were lost it
// would wait for ever, which synctest reports as a deadlock.
func TestFloodIntoASlowPipelineStaysNearTheWatermarks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const messages, size, mark = 5000, 100, 1000
		relief := make(chan struct{}, 1)
		m := bothSides("A", task.Config{Workers: 3, Ordered: true, HighWater: mark, LowWater: mark / 2})
		s := newStream(t, stream.Config{HighWater: mark, OnCongestion: func(congested bool) {
			if !congested && len(relief) == 0 {
				relief <- struct{}{}
			}
		}}, m)
		go func() {
			for i := range messages {
				b := msgblock.New(size)
				b.SetPriority(uint64(i))
				assert.NoError(t, s.ForcePutUp(b))
				assert.LessOrEqual(t, m.Reader().Stats().Bytes, mark+size)
				for s.Congested() {
					<-relief
				}
			}
		}()
		for i := range messages {
			b, err := s.Get(t.Context())
			require.NoError(t, err)
			require.EqualValues(t, i, b.Priority())
			b.Release()
		}
		synctest.Wait()
	})
}

func TestLinkRefusals(t *testing.T) {
	a, b, c := newStream(t, stream.Config{}), newStream(t, stream.Config{}), newStream(t, stream.Config{})
	require.Error(t, a.Link(a))
	require.Error(t, a.Link(nil))
	require.NoError(t, a.Link(b))
	require.ErrorIs(t, c.Link(b), stream.ErrLinked)
	require.NoError(t, b.Shutdown(t.Context()))
	require.ErrorIs(t, a.Unlink(), stream.ErrNotLinked)
	require.ErrorIs(t, a.Link(b), task.ErrClosed)
}

func TestLinkingFromBothSidesAtOnceDoesNotDeadlock(t *testing.T) {
	a, b := newStream(t, stream.Config{}), newStream(t, stream.Config{})
	var both sync.WaitGroup
	for from, to := range map[*stream.Stream]*stream.Stream{a: b, b: a} {
		both.Go(func() {
			for range 2000 {
				if from.Link(to) == nil {
					assert.NoError(t, to.Unlink())
				}
			}
		})
	}
	both.Wait()
	require.ErrorIs(t, a.Unlink(), stream.ErrNotLinked)
}
