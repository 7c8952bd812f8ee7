package svc_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/task"
)

// A stack is a connection whose handler is a stream.
type stack struct {
	conn   *svc.Conn
	stream *stream.Stream
	peer   *peer
	closed chan error
}

type reportClose struct {
	svc.Handler
	closed chan<- error
}

func (h reportClose) HandleClose(c *svc.Conn, cause error) {
	h.Handler.HandleClose(c, cause)
	h.closed <- cause
}

// stack connects to a stream of modules, of which the last is the top one.
func (r *rig) stack(cfg svc.ConnConfig, modules ...*module.Module) *stack {
	r.Helper()
	return r.stackOf(svc.NewStreamHandler, cfg, modules...)
}

func (r *rig) stackOf(newHandler func(func(*svc.Conn, *stream.Stream) error) svc.Handler, cfg svc.ConnConfig, modules ...*module.Module) *stack {
	r.Helper()
	s, built := &stack{closed: make(chan error, 1)}, make(chan struct{})
	h := newHandler(func(c *svc.Conn, st *stream.Stream) (err error) {
		defer close(built)
		s.conn, s.stream = c, st
		for _, m := range modules {
			err = errors.Join(err, st.Push(m))
		}
		return err
	})
	s.peer = r.Dial(r.listen(acceptor.Config{Conn: cfg}, reportClose{h, s.closed}))
	wait.For(r, built)
	return s
}

// application calls f with each message of data, on that many workers.
func application(workers int, f task.PutFunc) *module.Module {
	put := func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
		if b.Type() != msgblock.Data {
			return t.PutNext(ctx, b)
		}
		return f(ctx, t, b)
	}
	return module.New("application", task.New(task.Config{Put: put, Workers: workers, Ordered: true}), nil)
}

func answer(ctx context.Context, t *task.Task, b *msgblock.Block) error { return t.Reply(ctx, b) }

func TestStreamAnswersAllInOrderBeforeItCloses(t *testing.T) {
	each(t, func(r *rig) {
		text := numbered(600)
		for _, workers := range []int{0, 3} {
			active := func() *task.Task { return task.New(task.Config{Workers: min(workers, 1)}) }
			s := r.stack(svc.ConnConfig{HighWater: 8 << 10},
				frame.LF().Module("lines"), module.New("queues", active(), active()), application(workers, answer))
			s.peer.SendLastInBackground(text)
			s.peer.ExpectLast(string(text))
			require.NoError(r, wait.For(r, s.closed))
		}
	})
}

func TestFullStagePausesInputAndShutdownDrainsIt(t *testing.T) {
	each(t, func(r *rig) {
		busy, proceed, text := make(chan struct{}, 40), make(chan struct{}), numbered(40)
		var entered atomic.Int64
		count := module.Func("count", func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
			if b.Type() == msgblock.Data {
				entered.Add(1)
			}
			return t.PutNext(ctx, b)
		}, nil)
		s := r.stack(lines, count, application(1, func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
			busy <- struct{}{}
			select {
			case <-proceed:
			case <-ctx.Done():
			}
			return t.Reply(ctx, b)
		}))
		s.peer.Send(string(text[:1<<10]))
		wait.For(r, busy)
		s.peer.Send(string(text[1<<10:]))
		wait.Until(r, s.stream.Congested)
		r.Engine.Drain()
		r.awaitRounds(s.conn)
		assert.Less(r, entered.Load(), int64(20))
		close(proceed)
		s.peer.ExpectLast(string(text[:entered.Load()<<10]))
		assert.NoError(r, wait.For(r, s.closed))
	})
}

var smallLimits = svc.ConnConfig{HighWater: 4 << 10, SendLimit: 8 << 10}

func TestStagesWorkerAndPutWaitAtACongestedConnection(t *testing.T) {
	produce := func(put func(*msgblock.Block) error) error {
		for piece := range slices.Chunk(flood, 4<<10) {
			if err := put(msgblock.Copy(piece)); err != nil {
				return err
			}
		}
		return nil
	}
	each(t, func(r *rig) {
		s := r.stack(smallLimits, application(1, func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
			b.Release()
			return produce(func(b *msgblock.Block) error { return t.Reply(ctx, b) })
		}))
		s.peer.Send("x")
		wait.Until(r, s.conn.Congested)
		s.peer.Expect(string(flood))
		done := make(chan error, 1)
		go func() { done <- produce(func(b *msgblock.Block) error { return s.stream.Put(r.Context(), b) }) }()
		s.peer.Expect(string(flood))
		assert.NoError(r, wait.For(r, done))
	})
}

func TestPutsThatMustNotWaitMeetTheSendLimit(t *testing.T) {
	each(t, func(r *rig) {
		cfg := smallLimits
		cfg.KeepReading, cfg.Linger = true, brief
		s := r.stack(cfg, application(0, answer))
		r.congest(s.conn)
		require.ErrorIs(r, s.stream.ForcePut(msgblock.CopyString("x")), svc.ErrSendLimit)
		require.ErrorIs(r, s.stream.TryPut(msgblock.CopyString("x")), svc.ErrSendLimit)
		greeter := task.New(task.Config{Open: func(ctx context.Context, t *task.Task) error {
			return t.PutNext(ctx, msgblock.CopyString("x"))
		}})
		require.ErrorIs(r, s.stream.Push(module.New("greeter", nil, greeter)), svc.ErrSendLimit)
		s.peer.Send("x")
		assert.ErrorIs(r, wait.For(r, s.closed), svc.ErrSendLimit)
	})
}

func TestAbortFreesAWorkerThatWaitsForRoom(t *testing.T) {
	each(t, func(r *rig) {
		s := r.stack(svc.ConnConfig{KeepReading: true}, application(1, answer))
		r.congest(s.conn)
		s.peer.Send("x")
		r.awaitRounds(s.conn)
		s.conn.Abort()
		assert.NoError(r, r.Engine.Shutdown(wait.Context(r)))
	})
}

func TestWhatAStageDoesWithInputCanEndTheConnection(t *testing.T) {
	replyWith := func(kind msgblock.Type) task.PutFunc {
		return func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
			b.SetType(kind)
			return t.Reply(ctx, b)
		}
	}
	fail := func(_ context.Context, _ *task.Task, b *msgblock.Block) error {
		b.Release()
		return errHandler
	}
	eachPlain(t, func(r *rig) {
		for _, workers := range []int{0, 1} {
			for want, f := range map[string]task.PutFunc{
				"<nil>":            replyWith(msgblock.Hangup),
				"cannot send":      replyWith(msgblock.Event),
				errHandler.Error(): fail,
				"panic: ":          func(ctx context.Context, t *task.Task, b *msgblock.Block) error { panic(fail(ctx, t, b)) },
				"no module":        func(ctx context.Context, t *task.Task, b *msgblock.Block) error { return t.PutNext(ctx, b) },
			} {
				s := r.stack(svc.ConnConfig{}, application(workers, f))
				s.peer.Send("x")
				assert.Contains(r, fmt.Sprint(wait.For(r, s.closed)), want)
			}
		}
		assert.EqualValues(r, 2, r.Engine.Stats().Panics)
	})
}

func TestStreamThatEndsInsideAFrameSaysSo(t *testing.T) {
	each(t, func(r *rig) {
		s := r.stack(svc.ConnConfig{}, frame.LF().Module("lines"), application(1, answer))
		s.peer.SendLastInBackground([]byte("whole\nhalf"))
		s.peer.ExpectLast("whole\n")
		assert.ErrorIs(r, wait.For(r, s.closed), frame.ErrTruncated)
	})
}

func TestStartTLSIsRefusedWhereAStreamMayHoldPlainInput(t *testing.T) {
	eachPlain(t, func(r *rig) {
		server, _ := enginetest.TLS(r)
		assert.ErrorContains(r, r.stack(svc.ConnConfig{}).conn.StartTLS(server), "may hold plain input")
	})
}

// countBytes returns a module that adds up the length of the input.
func countBytes(total *atomic.Int64) *module.Module {
	return module.Func("count", task.Transform(func(b *msgblock.Block) (*msgblock.Block, error) {
		total.Add(int64(b.TotalLen()))
		return b, nil
	}), nil)
}

func TestSuspendedStreamPausesItsConnectionAndLosesNothing(t *testing.T) {
	each(t, func(r *rig) {
		text := numbered(600)
		var entered atomic.Int64
		count := countBytes(&entered)
		s := r.stack(svc.ConnConfig{}, count, frame.LF().Module("lines"), application(0, answer))
		s.stream.Suspend()
		count.Resume()
		s.peer.SendLastInBackground(text)
		wait.Until(r, s.stream.Congested)
		r.awaitRounds(s.conn)
		assert.Less(r, entered.Load(), int64(len(text)/2))
		s.stream.Resume()
		s.peer.ExpectLast(string(text))
		assert.NoError(r, wait.For(r, s.closed))
	})
}
