package module

import (
	"context"
	"errors"

	"github.com/goace/goace/internal/stage"
	"github.com/goace/goace/task"
)

// A Module is a named pair of tasks. Its methods may be called from any goroutine.
type Module struct {
	name           string
	arg            any
	reader, writer *task.Task
}

// New returns a module of two tasks that have not been opened. A nil task
// passes every message through.
func New(name string, reader, writer *task.Task) *Module {
	if reader == nil {
		reader = task.New(task.Config{})
	}
	if writer == nil {
		writer = task.New(task.Config{})
	}
	return &Module{name: name, reader: reader, writer: writer}
}

// Func returns a passive module that calls read for messages going up and write
// for those going down. A nil function passes every message through.
func Func(name string, read, write task.PutFunc) *Module {
	return New(name, task.New(task.Config{Put: read}), task.New(task.Config{Put: write}))
}

// WithArg sets the argument that both tasks find in [task.Task.Arg], and returns
// m. Call it before the module is added to a stream.
func (m *Module) WithArg(arg any) *Module {
	m.arg = arg
	return m
}

// Name returns the module's name.
func (m *Module) Name() string { return m.name }

// Arg returns the module's argument.
func (m *Module) Arg() any { return m.arg }

// Reader returns the task that handles messages going up. It is never nil.
func (m *Module) Reader() *task.Task { return m.reader }

// Writer returns the task that handles messages going down. It is never nil.
func (m *Module) Writer() *task.Task { return m.writer }

// Suspend stops both tasks from starting on a message until [Module.Resume]. It
// does not wait for the messages in progress, and calls do not nest.
//
// Nothing is lost or reordered. Workers leave messages in their queue, and those for
// a passive task are held in front of it, control requests included. At the task's
// high watermark puts behave as at a full queue, and the stream is congested.
//
// A shutdown waits for Resume if there are such messages, and Close releases them.
// Removing or replacing the module resumes it, unless its whole stream is suspended.
func (m *Module) Suspend() {
	stage.Of(m.reader).SuspendModule()
	stage.Of(m.writer).SuspendModule()
}

// Resume undoes [Module.Suspend]. Passive tasks handle their held messages on the
// caller's goroutine, as after [task.Task.ForcePut], so it never waits for room.
// Their errors and panics are reported like a worker's.
func (m *Module) Resume() {
	reader, writer := stage.Of(m.reader), stage.Of(m.writer)
	reader.ResumeModule()
	writer.ResumeModule()
	defer reader.DeliverHeld() // even if a stage calls runtime.Goexit
	writer.DeliverHeld()
}

// Wait waits for both tasks as [task.Task.Wait] does, and joins their errors.
// If the module has been closed or taken out of a stream, it waits until the last
// hook has returned.
func (m *Module) Wait(ctx context.Context) error {
	err := m.reader.Wait(ctx)
	if err != nil && errors.Is(err, ctx.Err()) {
		return err
	}
	return errors.Join(err, m.writer.Wait(ctx))
}
