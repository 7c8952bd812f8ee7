package stream_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

var errBroken = errors.New("broken")

// newStream returns a stream of the modules, listed from the top down, that is closed
// and joined when the test ends.
func newStream(t testing.TB, cfg stream.Config, modules ...*module.Module) *stream.Stream {
	s := stream.New(cfg)
	t.Cleanup(func() {
		s.Close()
		_ = s.Wait(context.Background()) // tests that expect errors check them
	})
	for _, m := range slices.Backward(modules) {
		require.NoError(t, s.Push(m))
	}
	return s
}

// bothSides returns a module whose two tasks are alike.
func bothSides(name string, cfg task.Config) *module.Module {
	return module.New(name, task.New(cfg), task.New(cfg))
}

// prependName puts the module's name in front of each data message.
func prependName(ctx context.Context, t *task.Task, b *msgblock.Block) error {
	if b.Type() == msgblock.Data {
		b = b.Prepend([]byte(t.Name()))
	}
	return t.PutNext(ctx, b)
}

func namePrepender(name string) *module.Module { return module.Func(name, prependName, prependName) }

func echo(ctx context.Context, t *task.Task, b *msgblock.Block) error { return t.Reply(ctx, b) }

// logClosing returns a Close hook that records the end of each task.
func logClosing(log *stagetest.Log) func(context.Context, *task.Task, task.Reason) error {
	return func(_ context.Context, t *task.Task, why task.Reason) error {
		if why.Final() {
			log.Add(side(t))
		}
		return nil
	}
}

func side(t *task.Task) string {
	if t.IsWriter() {
		return t.Name() + ".w"
	}
	return t.Name() + ".r"
}

func names(s *stream.Stream) (list []string) {
	for _, m := range s.Modules() {
		list = append(list, m.Name())
	}
	return list
}

// takeQueued empties the head's queue and returns the text of each message.
func takeQueued(s *stream.Stream) (texts []string) {
	for b, err := s.TryGet(); err == nil; b, err = s.TryGet() {
		texts = append(texts, stagetest.Text(b))
	}
	return texts
}
