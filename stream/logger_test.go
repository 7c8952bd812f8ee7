package stream_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

func TestTaskLogsToItsOwnLoggerOrElseToItsStreams(t *testing.T) {
	defaultLog := stagetest.CaptureLog(t)
	streamLogger, streamLog := stagetest.NewLogger()
	taskLogger, taskLog := stagetest.NewLogger()
	panicWithSide := func(_ context.Context, t *task.Task, _ task.Reason) error { panic(side(t)) }
	s := newStream(t, stream.Config{Logger: streamLogger}, module.New("A",
		task.New(task.Config{Close: panicWithSide, Logger: taskLogger}),
		task.New(task.Config{Close: panicWithSide})))
	require.Error(t, s.Shutdown(t.Context()))

	require.Contains(t, taskLog.String(), "panic: A.r")
	require.NotContains(t, taskLog.String(), "panic: A.w")
	require.Contains(t, streamLog.String(), "panic: A.w")
	require.NotContains(t, streamLog.String(), "panic: A.r")
	require.Empty(t, defaultLog.String())
}

func TestLoggerIsGivenThePanicsOfTheStreamsCallbacks(t *testing.T) {
	defaultLog := stagetest.CaptureLog(t)
	logger, out := stagetest.NewLogger()
	s := newStream(t, stream.Config{
		HighWater: 1, Logger: logger,
		OnCongestion: func(bool) { panic("in OnCongestion") },
		OnError:      func(error) { panic("in OnError") },
	}, bothSides("A", task.Config{Close: func(context.Context, *task.Task, task.Reason) error { return errBroken }}))
	stagetest.Send(t, s.ForcePutUp, "a")
	require.ErrorIs(t, s.Shutdown(t.Context()), errBroken)

	require.Contains(t, out.String(), "in OnCongestion")
	require.Contains(t, out.String(), "in OnError")
	require.Empty(t, defaultLog.String())
}
