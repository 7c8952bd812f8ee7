package stream_test

import (
	"context"
	"runtime"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

type hook = func(context.Context, *task.Task) error

// An addition is a way to add a module to a stream that has one module, "old".
type addition struct {
	add      func(*stream.Stream, *module.Module) error
	up, down string // what "." becomes once a module "N" has been added
}

// eachAddition runs test in a bubble for each addition, with passive and with active tasks.
func eachAddition(t *testing.T, test func(t *testing.T, way addition, workers int)) {
	for name, way := range map[string]addition{
		"Push":    {(*stream.Stream).Push, "Nold.", "oldN."},
		"Insert":  {func(s *stream.Stream, m *module.Module) error { return s.Insert("old", m) }, "oldN.", "Nold."},
		"Replace": {func(s *stream.Stream, m *module.Module) error { return s.Replace("old", m) }, "N.", "N."},
	} {
		for workers, kind := range []string{"passive", "active"} {
			stagetest.Bubble(t, name+"/"+kind, func(t *testing.T) { test(t, way, workers) })
		}
	}
}

// opener returns the module "N", which prepends its name. open is the hook of the named side.
func opener(which string, workers int, open hook) *module.Module {
	return bothSides("N", task.Config{Put: prependName, Workers: workers, Open: func(ctx context.Context, t *task.Task) error {
		if side(t) != which {
			return nil
		}
		return open(ctx, t)
	}})
}

// waitsFor returns a hook that fails with what it receives from result.
func waitsFor(result chan error) hook {
	return func(context.Context, *task.Task) error { return <-result }
}

func TestAnswerToAGreetingComesBackThroughTheModule(t *testing.T) {
	down := func(ctx context.Context, t *task.Task) error {
		if t.IsReader() {
			t = t.Sibling()
		}
		return t.PutNext(ctx, msgblock.CopyString("."))
	}
	eachAddition(t, func(t *testing.T, way addition, workers int) {
		for _, m := range []*module.Module{
			opener("N.r", workers, down),
			opener("N.w", workers, down),
			module.New("N", task.New(task.Config{Put: prependName, Svc: down, Workers: 1}),
				task.New(task.Config{Open: func(context.Context, *task.Task) error { synctest.Wait(); return nil }})),
		} {
			var head stagetest.Log
			answer := func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
				b.Release()
				return t.Reply(ctx, msgblock.CopyString("."))
			}
			require.NoError(t, way.add(newStream(t, stream.Config{Head: head.Put, Tail: answer}, namePrepender("old")), m))
			head.Settled(t, way.up)
		}
	})
}

func TestAnswerFromAboveComesBackThroughTheModule(t *testing.T) {
	eachAddition(t, func(t *testing.T, way addition, workers int) {
		var tail stagetest.Log
		answer := func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
			b.Release()
			return t.Reply(ctx, msgblock.CopyString("."))
		}
		s := newStream(t, stream.Config{Head: answer, Tail: tail.Put}, namePrepender("old"))
		require.NoError(t, way.add(s, opener("N.r", workers, func(ctx context.Context, t *task.Task) error {
			return t.PutNext(ctx, msgblock.CopyString("hello"))
		})))
		tail.Settled(t, way.down)
	})
}

func TestMessagesWaitForAModuleToOpen(t *testing.T) {
	eachAddition(t, func(t *testing.T, way addition, workers int) {
		for _, which := range []string{"N.r", "N.w"} {
			var head, tail stagetest.Log
			s, result := newStream(t, stream.Config{Head: head.Put, Tail: tail.Put}, namePrepender("old")), make(chan error)
			adding := stagetest.Blocked(t, func() error { return way.add(s, opener(which, workers, waitsFor(result))) })
			stagetest.Send(t, s.TryPutUp, ".1", ".2")
			stagetest.Send(t, s.TryPut, ".1", ".2")
			head.Settled(t)
			tail.Settled(t)
			result <- nil
			adding.Ends(nil)
			stagetest.Send(t, s.TryPutUp, ".3")
			head.Settled(t, way.up+"1", way.up+"2", way.up+"3")
			tail.Settled(t, way.down+"1", way.down+"2")
		}
	})
}

func TestHeldMessagesGoOnWithoutAModuleThatFailsToOpen(t *testing.T) {
	eachAddition(t, func(t *testing.T, way addition, workers int) {
		for _, which := range []string{"N.r", "N.w"} {
			for _, fail := range []func(){func() {}, func() { panic(errBroken) }, runtime.Goexit} {
				var head, tail stagetest.Log
				s := newStream(t, stream.Config{Head: head.Put, Tail: tail.Put}, namePrepender("old"))
				m := opener(which, workers, func(context.Context, *task.Task) error {
					stagetest.Send(t, s.TryPutUp, "1", "2")
					stagetest.Send(t, s.TryPut, "3")
					fail()
					return errBroken
				})
				err := errBroken // stays so after Goexit
				go func() { err = way.add(s, m) }()
				head.Settled(t, "old1", "old2")
				tail.Settled(t, "old3")
				require.ErrorContains(t, err, errBroken.Error())
				require.Equal(t, []string{"old"}, names(s))
				require.Same(t, s.Top().Writer(), s.Find(stream.HeadName).Writer().Next())
				require.ErrorIs(t, m.Reader().TryPut(msgblock.New(1)), task.ErrClosed)
				require.ErrorIs(t, m.Writer().TryPut(msgblock.New(1)), task.ErrClosed)
			}
		}
	})
}

func TestMessagesHeldForAnOpeningModuleAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tail stagetest.Log
		s, result := newStream(t, stream.Config{Tail: tail.Put}), make(chan error)
		m := module.New("N", nil, task.New(task.Config{Put: prependName, HighWater: 1, Open: waitsFor(result)}))
		adding := stagetest.Blocked(t, func() error { return s.Push(m) })
		stagetest.Send(t, s.TryPut, "1")
		require.True(t, s.Congested())
		require.ErrorIs(t, s.TryPut(msgblock.New(1)), msgqueue.ErrFull)
		stagetest.Send(t, s.ForcePut, "2")
		putting := stagetest.Blocked(t, func() error { return s.Put(t.Context(), msgblock.CopyString("3")) })
		result <- nil
		adding.Ends(nil)
		putting.Ends(nil)
		tail.Settled(t, "N1", "N2", "N3")
		require.False(t, s.Congested())
	})
}

func TestShutdownWaitsForAnOpeningModule(t *testing.T) {
	eachAddition(t, func(t *testing.T, way addition, workers int) {
		var head stagetest.Log
		s, result := newStream(t, stream.Config{Head: head.Put}, namePrepender("old")), make(chan error)
		m := opener("N.w", workers, waitsFor(result))
		adding := stagetest.Blocked(t, func() error { return way.add(s, m) })
		stagetest.Send(t, s.TryPutUp, ".")
		stopping := stagetest.Blocked(t, func() error { return s.Shutdown(t.Context()) })
		result <- nil
		adding.Ends(nil)
		stopping.Ends(nil)
		head.Expect(t, way.up)
		require.Zero(t, m.Reader().Workers()+m.Writer().Workers())
	})
}

func TestCloseDropsWhatIsHeldForAnOpeningModule(t *testing.T) {
	eachAddition(t, func(t *testing.T, way addition, workers int) {
		var events stagetest.Log
		s := newStream(t, stream.Config{Head: events.Put, OnError: events.Error}, namePrepender("old"))
		result := make(chan error)
		adding := stagetest.Blocked(t, func() error { return way.add(s, opener("N.w", workers, waitsFor(result))) })
		b := msgblock.CopyString(".")
		b.Attach(t, func() { events.Add("released") })
		require.NoError(t, s.TryPutUp(b))
		s.Close()
		result <- nil
		adding.Ends(task.ErrClosed)
		require.NoError(t, s.Wait(t.Context()))
		events.Settled(t, "released")
	})
}

func TestReplacementOfAClosedModuleGetsTheHeldMessages(t *testing.T) {
	old := namePrepender("old")
	s := newStream(t, stream.Config{}, old)
	old.Reader().Close()
	require.NoError(t, s.Replace("old", opener("N.r", 0, func(context.Context, *task.Task) error {
		return s.TryPutUp(msgblock.CopyString("."))
	})))
	require.Equal(t, []string{"N."}, takeQueued(s))
}

func TestOpenHookMayChangeAndControlItsStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStream(t, stream.Config{Tail: echo})
		require.NoError(t, s.Push(opener("N.w", 0, func(ctx context.Context, w *task.Task) error {
			require.NoError(t, s.Push(namePrepender("helper")))
			_, err := s.Control(ctx, module.SetHighWater, 1000)
			require.NoError(t, err)
			return w.PutNext(ctx, msgblock.CopyString("."))
		})))
		require.Equal(t, []string{"N", "helper"}, names(s))
		require.Equal(t, []string{"Nhelperhelper."}, takeQueued(s))
	})
}
