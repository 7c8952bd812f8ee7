package stream_test

import (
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

func TestQueueThatIsFilledDirectlyCongestsAndIsShutDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := make(stagetest.Gate)
		reader := task.New(task.Config{Workers: 1, HighWater: 2, Put: gate.Put})
		q := reader.Queue()
		s := newStream(t, stream.Config{}, module.New("m", reader, nil))
		stagetest.Send(t, q.TryEnqueue, "a")
		synctest.Wait()
		for range 2 {
			q.Pulse()
			stagetest.Send(t, q.TryEnqueue, "xx")
			require.True(t, s.Congested())
			q.Discard()
			require.False(t, s.Congested())
		}
		stagetest.Send(t, q.TryEnqueue, "b")
		shutdown := stagetest.Blocked(t, func() error { return s.Shutdown(t.Context()) })
		close(gate)
		shutdown.Ends(nil)
		require.Equal(t, []string{"a", "b"}, takeQueued(s))
	})
}

func TestShutdownNoticesThatTheUserHasEmptiedAQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := task.New(task.Config{Workers: 1})
		s := newStream(t, stream.Config{}, module.New("m", reader, nil))
		reader.Suspend()
		stagetest.Send(t, s.TryPutUp, "a")
		shutdown := stagetest.Blocked(t, func() error { return s.Shutdown(t.Context()) })
		reader.Queue().Discard()
		reader.Resume()
		shutdown.Ends(nil)
	})
}

func TestRemovalPassesOnWhatADeactivatedQueueHolds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := task.New(task.Config{Workers: 1})
		s := newStream(t, stream.Config{}, module.New("m", reader, nil))
		reader.Suspend()
		stagetest.Send(t, s.TryPutUp, "a", "b")
		reader.Queue().Deactivate()
		reader.Resume()
		require.NoError(t, s.Remove("m"))
		stagetest.Send(t, s.TryPutUp, "c")
		synctest.Wait()
		require.Equal(t, []string{"a", "b", "c"}, takeQueued(s))
	})
}

func TestGivenQueueKeepsItsMessagesAndStopsCongestingTheStream(t *testing.T) {
	for name, end := range map[string]func(*testing.T, *stream.Stream) error{
		"Remove":   func(_ *testing.T, s *stream.Stream) error { return s.Remove("m") },
		"Shutdown": func(t *testing.T, s *stream.Stream) error { return s.Shutdown(t.Context()) },
	} {
		stagetest.Bubble(t, name, func(t *testing.T) {
			q := msgqueue.NewBlocks(msgqueue.Config[*msgblock.Block]{HighWater: 1})
			s := newStream(t, stream.Config{}, module.New("m", task.New(task.Config{Queue: q}), nil))
			stagetest.Send(t, q.TryEnqueue, "a")
			require.True(t, s.Congested())
			require.NoError(t, end(t, s))
			synctest.Wait()
			require.False(t, s.Congested())
			s.Close()
			require.Equal(t, msgqueue.Activated, q.State())
			require.Equal(t, 1, q.Close())
		})
	}
}
