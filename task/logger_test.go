package task_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/task"
)

func TestLoggerIsGivenPanicsInsteadOfTheDefault(t *testing.T) {
	defaultLog := stagetest.CaptureLog(t)
	for name, tc := range map[string]struct {
		onError func(error)
		want    string
	}{
		"no OnError":        {nil, `msg="task panicked" err="panic: in the work"`},
		"panicking OnError": {func(error) { panic("in OnError") }, `panic="in OnError"`},
		"OnError is told":   {func(error) {}, `^$`},
	} {
		t.Run(name+"/worker", func(t *testing.T) {
			logger, out := stagetest.NewLogger()
			tk, _ := open(t, task.Config{
				Workers: 1, OnError: tc.onError, Logger: logger,
				Put: func(_ context.Context, _ *task.Task, b *msgblock.Block) error { b.Release(); panic("in the work") },
			})
			stagetest.Send(t, tk.TryPut, "a")
			require.Error(t, tk.Shutdown(t.Context()))
			require.Regexp(t, tc.want, out.String())
		})
		t.Run(name+"/passive task's hook", func(t *testing.T) {
			logger, out := stagetest.NewLogger()
			tk, _ := open(t, task.Config{
				OnError: tc.onError, Logger: logger,
				Close: func(context.Context, *task.Task, task.Reason) error { panic("in the work") },
			})
			require.Error(t, tk.Shutdown(t.Context()))
			require.Regexp(t, tc.want, out.String())
		})
		t.Run(name+"/pool", func(t *testing.T) {
			logger, out := stagetest.NewLogger()
			p := task.NewPool(1, func(context.Context, int) error { panic("in the work") },
				task.PoolConfig[int]{OnError: tc.onError, Logger: logger})
			require.NoError(t, p.TrySubmit(1))
			require.Error(t, p.Shutdown(t.Context()))
			require.Regexp(t, tc.want, out.String())
		})
	}
	require.Empty(t, defaultLog.String())
}

func TestPoolWithoutALoggerUsesTheDefault(t *testing.T) {
	out := stagetest.CaptureLog(t)
	p := task.NewPool(1, func(context.Context, int) error { panic("oops") }, task.PoolConfig[int]{})
	require.NoError(t, p.TrySubmit(1))
	require.Error(t, p.Shutdown(t.Context()))
	require.Contains(t, out.String(), "oops")
}
