package module_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

func serve(t *testing.T, cfg stream.Config, m *module.Module) *stream.Stream {
	s := stream.New(cfg)
	t.Cleanup(s.Close)
	require.NoError(t, s.Push(m))
	return s
}

func TestTasksKnowTheirModuleFromTheOpenHookOn(t *testing.T) {
	var log stagetest.Log
	cfg := task.Config{Open: func(_ context.Context, t *task.Task) error {
		log.Add(fmt.Sprintf("%s %v reader=%t writer=%t", t.Name(), t.Arg(), t.IsReader(), t.IsWriter()))
		return nil
	}}
	m := module.New("A", task.New(cfg), task.New(cfg)).WithArg(7)
	serve(t, stream.Config{}, m)
	log.Expect(t, "A 7 reader=true writer=false", "A 7 reader=false writer=true")
	require.Equal(t, 7, m.Arg())
	require.Same(t, m.Writer(), m.Reader().Sibling())
	require.Same(t, m.Reader(), m.Writer().Sibling())
}

func TestMissingSidePassesMessagesThrough(t *testing.T) {
	for _, m := range []*module.Module{module.New("A", nil, nil), module.Func("A", nil, nil)} {
		var in, out stagetest.Log
		s := serve(t, stream.Config{Head: in.Put, Tail: out.Put}, m)
		stagetest.Send(t, s.TryPut, "down")
		stagetest.Send(t, s.TryPutUp, "up")
		in.Expect(t, "up")
		out.Expect(t, "down")
	}
}

func TestWaitJoinsBothSidesAndHonoursItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := task.Config{Workers: 1, Svc: func(context.Context, *task.Task) error {
			time.Sleep(time.Minute)
			return errors.New("broken")
		}}
		m := module.New("A", task.New(cfg), task.New(cfg))
		serve(t, stream.Config{}, m)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.Equal(t, context.DeadlineExceeded, m.Wait(ctx))
		require.EqualError(t, m.Wait(t.Context()), "reader of \"A\": broken\nwriter of \"A\": broken")
	})
}

func TestAnswerIsTheRequestWithItsOutcome(t *testing.T) {
	why := errors.New("why")
	s := serve(t, stream.Config{}, module.Func("A", nil, func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
		if c := module.ControlOf(b); c != nil && c.Arg == "yes" {
			return module.Ack(ctx, t, b, 7)
		}
		return module.Nak(ctx, t, b, why)
	}))
	for _, tc := range []struct {
		request *msgblock.Block
		typ     msgblock.Type
		want    *module.Control
	}{
		{module.NewControl(101, "yes"), msgblock.IOCAck, &module.Control{Command: 101, Arg: "yes", Result: 7}},
		{module.NewControl(101, "no"), msgblock.IOCNak, &module.Control{Command: 101, Arg: "no", Result: -1, Err: why}},
		{stagetest.Message(msgblock.IOCtl, "bare"), msgblock.IOCNak, nil},
	} {
		require.NoError(t, s.TryPut(tc.request))
		b, err := s.TryGet()
		require.NoError(t, err)
		require.Equal(t, tc.typ, b.Type())
		require.Equal(t, tc.want, module.ControlOf(b))
		b.Release()
	}
}
