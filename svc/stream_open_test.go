package svc_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/task"
)

func TestPeersAnswerWaitsForTheModuleThatGreetedIt(t *testing.T) {
	enginetest.EachTransport(t, svc.Config{}, func(r enginetest.Rig) {
		built := make(chan *stream.Stream, 1)
		reply := func(ctx context.Context, t *task.Task, b *msgblock.Block) error { return t.Reply(ctx, b) }
		peer := r.Dial(r.Listen(func() svc.Handler {
			return svc.NewStreamHandler(func(_ *svc.Conn, s *stream.Stream) error {
				defer func() { built <- s }()
				return s.Push(module.Func("echo", reply, nil))
			})
		}, acceptor.Config{}).Addr())
		s := wait.For(r, built)

		mark := task.Transform(func(b *msgblock.Block) (*msgblock.Block, error) { return b.Prepend([]byte("seen ")), nil })
		greet := func(ctx context.Context, t *task.Task) error {
			err := t.PutNext(ctx, msgblock.CopyString("?"))
			peer.Expect("?")
			peer.Send("!")
			wait.Until(r, s.Congested) // one held message reaches the reader's watermark
			return err
		}
		require.NoError(r, s.Insert("echo", module.New("greeter",
			task.New(task.Config{Put: mark, HighWater: 1}), task.New(task.Config{Open: greet}))))
		peer.Expect("seen !")
		peer.Send("more")
		peer.Expect("seen more")
	})
}
