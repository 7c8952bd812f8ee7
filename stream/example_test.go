package stream_test

import (
	"bytes"
	"context"
	"fmt"
	"log"

	"github.com/goace/goace/module"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

// A protocol stack tested in memory: PutUp stands for a socket's input, and
// Config.Tail for its output.
func Example() {
	ctx := context.Background()
	s := stream.New(stream.Config{
		Head: func(ctx context.Context, t *task.Task, b *msgblock.Block) error { return t.Reply(ctx, b) },
		Tail: func(_ context.Context, _ *task.Task, b *msgblock.Block) error {
			defer b.Release()
			fmt.Printf("%q\n", b.AppendTo(nil))
			return nil
		},
	})
	upper := task.New(task.Config{
		Workers: 4,
		Ordered: true,
		Put: task.Transform(func(b *msgblock.Block) (*msgblock.Block, error) {
			defer b.Release()
			return msgblock.Copy(bytes.ToUpper(b.Bytes())), nil
		}),
	})
	for _, m := range []*module.Module{frame.LF().Module("lines"), module.New("upper", upper, nil)} {
		if err := s.Push(m); err != nil {
			log.Fatal(err)
		}
	}

	for _, input := range []string{"hel", "lo\nwor", "ld\n"} {
		if err := s.PutUp(ctx, msgblock.CopyString(input)); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println(s.Shutdown(ctx))
	// Output:
	// "HELLO\n"
	// "WORLD\n"
	// <nil>
}

func ExampleStream_Link() {
	ctx := context.Background()
	client, server := stream.New(stream.Config{}), stream.New(stream.Config{})
	defer client.Close()
	defer server.Close()
	if err := client.Link(server); err != nil {
		log.Fatal(err)
	}
	if err := client.Put(ctx, msgblock.CopyString("ping")); err != nil {
		log.Fatal(err)
	}
	b, err := server.Get(ctx)
	if err != nil {
		log.Fatal(err)
	}
	defer b.Release()
	fmt.Printf("%s\n", b.Bytes())
	// Output: ping
}
