package stream_test

import (
	"context"
	"runtime"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

// passiveAndActive runs test with a module m of each kind, which prepends its name
// and has room for two bytes.
func passiveAndActive(t *testing.T, test func(t *testing.T, s *stream.Stream, m *module.Module, up, down *stagetest.Log)) {
	for workers, name := range []string{"passive", "active"} {
		stagetest.Bubble(t, name, func(t *testing.T) {
			var up, down stagetest.Log
			m := bothSides("m", task.Config{Put: prependName, Workers: workers, HighWater: 2})
			test(t, newStream(t, stream.Config{Head: up.Put, Tail: down.Put}, m), m, &up, &down)
		})
	}
}

func TestSuspendedModuleHoldsBothSidesUpToItsWatermark(t *testing.T) {
	passiveAndActive(t, func(t *testing.T, s *stream.Stream, m *module.Module, up, down *stagetest.Log) {
		m.Suspend()
		stagetest.Send(t, s.TryPut, "1")
		stagetest.Send(t, s.TryPutUp, "a", "b")
		require.True(t, s.Congested())
		require.ErrorIs(t, s.TryPutUp(msgblock.CopyString("x")), msgqueue.ErrFull)
		stagetest.Send(t, s.ForcePutUp, "c")
		put := stagetest.Blocked(t, func() error { return s.PutUp(t.Context(), msgblock.CopyString("d")) })
		up.Expect(t)
		down.Expect(t)
		m.Resume()
		put.Ends(nil)
		up.Expect(t, "ma", "mb", "mc", "md")
		down.Expect(t, "m1")
		require.False(t, s.Congested())
	})
}

func TestReplacingASuspendedModuleResumesIt(t *testing.T) {
	passiveAndActive(t, func(t *testing.T, s *stream.Stream, m *module.Module, up, _ *stagetest.Log) {
		m.Suspend()
		stagetest.Send(t, s.TryPutUp, "a")
		require.NoError(t, s.Replace("m", namePrepender("n")))
		stagetest.Send(t, s.TryPutUp, "b")
		up.Settled(t, "ma", "nb")
	})
}

func TestSuspendedStreamStaysSoWhileModulesComeAndGo(t *testing.T) {
	passiveAndActive(t, func(t *testing.T, s *stream.Stream, m *module.Module, up, down *stagetest.Log) {
		s.Suspend()
		stagetest.Send(t, s.TryPutUp, "a")
		require.NoError(t, s.Remove("m"))
		stagetest.Send(t, s.TryPutUp, "b")
		require.NoError(t, s.Push(bothSides("n", task.Config{Put: prependName, Workers: 1})))
		require.NoError(t, s.Push(namePrepender("o")))
		stagetest.Send(t, s.TryPut, "1")
		up.Settled(t)
		down.Expect(t)
		s.Resume()
		up.Settled(t, "onma", "onb")
		down.Expect(t, "no1")
		require.NoError(t, m.Wait(t.Context()))
	})
}

func TestShutdownOfASuspendedStreamWaitsOnlyForItsMessages(t *testing.T) {
	passiveAndActive(t, func(t *testing.T, s *stream.Stream, _ *module.Module, _, _ *stagetest.Log) {
		s.Suspend()
		require.NoError(t, s.Shutdown(t.Context()))
	})
	passiveAndActive(t, func(t *testing.T, s *stream.Stream, _ *module.Module, _, down *stagetest.Log) {
		require.NoError(t, s.Push(module.Func("echo", echo, nil)))
		s.Suspend()
		stagetest.Send(t, s.TryPutUp, "a")
		shutdown := stagetest.Blocked(t, func() error { return s.Shutdown(t.Context()) })
		s.Resume()
		shutdown.Ends(nil)
		down.Expect(t, "mma")
	})
}

func TestClosingASuspendedStreamReleasesMessagesAndSenders(t *testing.T) {
	passiveAndActive(t, func(t *testing.T, s *stream.Stream, _ *module.Module, up, _ *stagetest.Log) {
		s.Suspend()
		b, released := msgblock.CopyString("ab"), false
		b.Attach(nil, func() { released = true })
		require.NoError(t, s.TryPutUp(b))
		put := stagetest.Blocked(t, func() error { return s.PutUp(t.Context(), msgblock.CopyString("c")) })
		s.Close()
		put.Ends(task.ErrClosed)
		require.NoError(t, s.Wait(t.Context()))
		require.True(t, released)
		s.Resume()
		up.Settled(t)
	})
}

func TestHeldMessagesMayFailOrSuspendTheirModuleAgain(t *testing.T) {
	var log stagetest.Log
	var m *module.Module
	m = module.Func("m", func(_ context.Context, _ *task.Task, b *msgblock.Block) error {
		text := stagetest.Text(b)
		if text == "bad" {
			return errBroken
		}
		log.Add(text)
		m.Suspend()
		return nil
	}, nil)
	s := newStream(t, stream.Config{OnError: log.Error}, m)
	stagetest.Send(t, s.TryPutUp, "a", "bad", "b", "c")
	log.Expect(t, "a")
	m.Resume()
	log.Expect(t, `reader of "m": broken`, "b")
	m.Resume()
	log.Expect(t, "c")
}

func TestSuspendingUnderTrafficLosesAndReordersNothing(t *testing.T) {
	var got stagetest.Log
	passive := func() *module.Module { return bothSides("passive", task.Config{HighWater: 16}) }
	active := bothSides("active", task.Config{Workers: 1, HighWater: 16})
	s := newStream(t, stream.Config{Head: got.Put}, passive(), active, passive())
	want := make([]string, 3000)
	for i := range want {
		want[i] = strconv.Itoa(i)
	}
	sent := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < len(want) && err == nil; i++ {
			err = s.PutUp(t.Context(), msgblock.CopyString(want[i]))
		}
		sent <- err
	}()
	for i := 0; len(sent) == 0 && i < 20000; i++ {
		s.Suspend()
		runtime.Gosched()
		if i%8 == 0 && i < 800 {
			require.NoError(t, s.Replace("passive", passive()))
		}
		s.Resume()
		runtime.Gosched()
	}
	require.NoError(t, <-sent)
	require.NoError(t, s.Shutdown(t.Context()))
	got.Expect(t, want...)
}
