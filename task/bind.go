package task

import (
	"context"

	"github.com/goace/goace/internal/stage"
	"github.com/goace/goace/msgblock"
)

// stageConfig returns cfg in the form that t's stage takes, with t bound into each
// function. It returns nil, and allocates nothing, if the stage needs none of cfg.
func (t *Task) stageConfig(cfg *Config) *stage.Config {
	if cfg.Svc == nil && cfg.Open == nil && cfg.ModuleClosed == nil && cfg.OnError == nil && cfg.Logger == nil &&
		cfg.Workers == 0 && cfg.HighWater == 0 && cfg.LowWater == 0 && cfg.Queue == nil {
		return nil
	}
	bound := &stage.Config{
		Workers:      cfg.Workers,
		HighWater:    cfg.HighWater,
		LowWater:     cfg.LowWater,
		LockOSThread: cfg.LockOSThread,
		OnlyQueues:   cfg.onlyQueues(),
		Queue:        cfg.Queue,
		OnError:      cfg.OnError,
		Logger:       cfg.Logger,
	}
	if svc := cfg.Svc; svc != nil {
		bound.Svc = func(ctx context.Context) error { return svc(ctx, t) }
	} else if put := cfg.Put; cfg.Workers > 0 {
		bound.Handle = func(ctx context.Context, b *msgblock.Block) error { return put(ctx, t, b) }
	}
	if open := cfg.Open; open != nil {
		bound.Open = func(ctx context.Context) error { return open(ctx, t) }
	}
	if moduleClosed := cfg.ModuleClosed; moduleClosed != nil {
		bound.ModuleClosed = func() { moduleClosed(t) }
	}
	return bound
}

// onlyQueues reports whether the sender's goroutine only queues a message, and does
// not run Put.
func (cfg *Config) onlyQueues() bool { return cfg.Put == nil || cfg.Svc == nil && cfg.Workers > 0 }

// closeHook returns cfg.Close with t bound into it, or nil.
func (t *Task) closeHook(cfg *Config) stage.CloseHook {
	hook := cfg.Close
	if hook == nil {
		return nil
	}
	return func(ctx context.Context, why stage.Reason) error { return hook(ctx, t, publicReason[why]) }
}

var publicReason = [...]Reason{
	stage.WorkerExit:     WorkerExit,
	stage.LastWorkerExit: LastWorkerExit,
	stage.Aborted:        Aborted,
	stage.Drained:        Drained,
	stage.Retired:        Retired,
}
