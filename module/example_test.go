package module_test

import (
	"context"
	"fmt"
	"log"
	"sync/atomic"

	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

// A module that counts the bytes going down, and tells whoever asks.
func Example() {
	const askCount = module.UserCommand
	var count atomic.Int64
	meter := module.Func("meter", nil, func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
		if c := module.ControlOf(b); c != nil && c.Command == askCount {
			return module.Ack(ctx, t, b, int(count.Load()))
		}
		count.Add(int64(b.TotalLen()))
		return t.PutNext(ctx, b)
	})

	ctx := context.Background()
	s := stream.New(stream.Config{})
	defer s.Close()
	if err := s.Push(meter); err != nil {
		log.Fatal(err)
	}
	if err := s.Put(ctx, msgblock.CopyString("hello")); err != nil {
		log.Fatal(err)
	}
	fmt.Println(s.Control(ctx, askCount, nil))
	fmt.Println(s.Control(ctx, askCount+1, nil))
	// Output:
	// 5 <nil>
	// -1 stream: control request refused: command 101: no module knows the command
}
