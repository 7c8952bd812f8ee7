package task

import (
	"context"

	"github.com/goace/goace/internal/stage"
)

func init() {
	stage.Provide(stage.Ops[*Task]{
		Open:     openPair,
		Retire:   (*Task).retire,
		Warn:     (*Task).warn,
		Doom:     func(t *Task) { t.state.Or(doomed) },
		Halt:     (*Task).halt,
		WaitIdle: (*Task).waitIdle,
		Offered:  (*Task).offered,
		MayWait:  func(ctx context.Context) bool { return whenFullIn(ctx) == waitForRoom },
	})
}

// A place is what a task is part of. It is zero for one that stands alone.
type place struct {
	name    string
	arg     any
	sibling *Task
	reader  bool
	monitor *stage.Monitor
}

// openPair places both tasks before it starts either, because the reader's hook
// and workers may use the writer at once.
func openPair(reader, writer *Task, p stage.Place[*Task]) error {
	if reader == writer || reader.Next() != nil || writer.Next() != nil {
		return ErrInUse
	}
	if err := reader.claim(); err != nil {
		return err
	}
	if err := writer.claim(); err != nil {
		reader.abandon()
		return err
	}
	reader.place = place{name: p.Name, arg: p.Arg, monitor: p.Monitor, sibling: writer, reader: true}
	writer.place = place{name: p.Name, arg: p.Arg, monitor: p.Monitor, sibling: reader}
	reader.SetNext(p.Above)
	writer.SetNext(p.Below)
	if err := reader.start(); err != nil {
		writer.abandon()
		return err
	}
	if err := writer.start(); err != nil {
		reader.Close()
		return err
	}
	return nil
}

func (t *Task) halt() {
	t.state.Or(halted)
	t.Cancel()
}

func (t *Task) offered() uint64 {
	if a := t.lazy.Load(); a != nil {
		return a.offered.Load()
	}
	return 0
}

func (t *Task) waitIdle(ctx context.Context) error {
	a := t.lazy.Load()
	if a == nil {
		return nil
	}
	a.idleWaiters.Add(1)
	defer a.idleWaiters.Add(-1)
	return a.await(ctx, func() bool { return a.alive == 0 || a.settled.Load() == a.offered.Load() })
}
