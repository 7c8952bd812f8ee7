package svc_test

import (
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/task"
)

func (r *rig) queuedStack(modules ...*module.Module) *stack {
	return r.stackOf(svc.NewQueuedStreamHandler, svc.ConnConfig{}, modules...)
}

// get returns the text of the next message at the head, or else Get's error.
func (s *stack) get(r *rig) string {
	b, err := s.stream.Get(wait.Context(r))
	if err != nil {
		return err.Error()
	}
	return stagetest.Text(b)
}

func (s *stack) answerAndHangUp(r *rig, text string) {
	require.NoError(r, s.stream.Put(r.Context(), msgblock.CopyString(text)))
	require.NoError(r, s.stream.Put(r.Context(), stagetest.Message(msgblock.Hangup, "")))
}

func TestGetReadsAllInputWithBackpressureAndCanAnswerAfterItsEnd(t *testing.T) {
	each(t, func(r *rig) {
		text, got := numbered(600), []byte(nil)
		var entered atomic.Int64
		s := r.queuedStack(countBytes(&entered), frame.LF().Module("lines"), module.New("active", task.New(task.Config{Workers: 1}), nil))
		s.peer.SendLastInBackground(text)
		wait.Until(r, s.stream.Congested)
		r.awaitRounds(s.conn)
		require.Less(r, entered.Load(), int64(len(text)/2))
		for len(got) < len(text) {
			got = append(got, s.get(r)+"\n"...)
		}
		require.Equal(r, text, got)
		require.Equal(r, "HANGUP:", s.get(r))
		require.Equal(r, task.ErrClosed.Error(), s.get(r))
		s.answerAndHangUp(r, "done")
		s.peer.ExpectLast("done\n")
		require.NoError(r, wait.For(r, s.closed))
	})
}

func TestEngineShutdownReachesGetAsAHangup(t *testing.T) {
	each(t, func(r *rig) {
		s := r.queuedStack()
		s.peer.Send("x")
		require.Equal(r, "x", s.get(r))
		r.Engine.Drain()
		require.Equal(r, "HANGUP:", s.get(r))
		s.answerAndHangUp(r, "bye")
		s.peer.ExpectLast("bye")
		require.NoError(r, wait.For(r, s.closed))
	})
}

func TestClosedConnectionReleasesGetAndKeepsWhatReachedTheHead(t *testing.T) {
	each(t, func(r *rig) {
		s, waiting := r.queuedStack(), make(chan string, 1)
		go func() { waiting <- s.get(r) }()
		r.awaitRounds(s.conn)
		s.conn.Abort()
		require.Equal(r, task.ErrClosed.Error(), wait.For(r, waiting))

		s = r.queuedStack(frame.LF().Module("lines"))
		head := s.stream.Find(stream.HeadName).Reader()
		s.peer.Send("a\nb\n")
		wait.Until(r, func() bool { return head.Stats().Count == 2 })
		s.conn.Abort()
		require.ErrorIs(r, wait.For(r, s.closed), svc.ErrAborted)
		require.Equal(r, "a", s.get(r))
		s.stream.Close()
		require.Equal(r, task.ErrClosed.Error(), s.get(r))
	})
}

func TestInputThatEndsInsideAFrameStillGivesGetTheWholeOnes(t *testing.T) {
	each(t, func(r *rig) {
		s := r.queuedStack(frame.LF().Module("lines"))
		s.peer.SendLastInBackground([]byte("whole\nhalf"))
		require.ErrorIs(r, wait.For(r, s.closed), frame.ErrTruncated)
		for _, want := range []string{"whole", "HANGUP:", task.ErrClosed.Error()} {
			require.Equal(r, want, s.get(r))
		}
	})
}
