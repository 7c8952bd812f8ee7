package task_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/task"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

var errBroken = errors.New("broken")

// open returns an open task that is closed and joined when the test ends, and the
// log of what it sends on.
func open(t testing.TB, cfg task.Config) (*task.Task, *stagetest.Log) {
	tk, sent := task.New(cfg), new(stagetest.Log)
	tk.SetNext(task.New(task.Config{Put: sent.Put}))
	require.NoError(t, tk.Open())
	t.Cleanup(func() {
		tk.Close()
		_ = tk.Wait(context.Background()) // tests that expect errors check them
	})
	return tk, sent
}

// relay is a Svc that sends on every message.
func relay(ctx context.Context, t *task.Task) error {
	for {
		b, err := t.Dequeue(ctx)
		if err == nil {
			err = t.PutNext(ctx, b)
		}
		if err != nil {
			return err
		}
	}
}

// withHooks returns cfg with hooks that record their calls.
func withHooks(cfg task.Config, log *stagetest.Log) task.Config {
	names := map[task.Reason]string{
		task.WorkerExit: "exit", task.LastWorkerExit: "last exit", task.Aborted: "aborted", task.Drained: "drained",
	}
	cfg.Open = func(_ context.Context, t *task.Task) error {
		log.Add(fmt.Sprint("open with ", t.Workers()))
		return nil
	}
	cfg.ModuleClosed = func(*task.Task) { log.Add("module closed") }
	cfg.Close = func(_ context.Context, _ *task.Task, why task.Reason) error {
		log.Add(names[why])
		return nil
	}
	return cfg
}

// bothKinds holds the two ways to have one worker send on what is queued.
var bothKinds = map[string]task.Config{
	"Put": {Workers: 1, HighWater: 2},
	"Svc": {Workers: 1, HighWater: 2, Svc: relay},
}
