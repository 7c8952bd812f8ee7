package msgqueue_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

func Example() {
	ctx := context.Background()
	q := msgqueue.New(msgqueue.Config[string]{HighWater: 2})

	go func() {
		defer q.Drain()
		for _, word := range []string{"one", "two", "three"} {
			if err := q.Enqueue(ctx, word); err != nil {
				return
			}
		}
	}()

	for {
		word, err := q.Dequeue(ctx)
		if err != nil {
			fmt.Println(err)
			return
		}
		fmt.Println(word)
	}
	// Output:
	// one
	// two
	// three
	// msgqueue: queue is closed
}

func ExampleNewBlocks() {
	q := msgqueue.NewBlocks(msgqueue.Config[*msgblock.Block]{})
	defer q.Close()

	for priority, text := range []string{"routine", "important", "urgent"} {
		b := msgblock.CopyString(text)
		b.SetPriority(uint64(priority))
		if err := q.TryEnqueueAt(msgqueue.ByPriority, b); err != nil {
			b.Release() // a refused block is still ours
		}
	}
	for b := range q.All() {
		fmt.Printf("%s\n", b.Bytes())
	}
	// Output:
	// urgent
	// important
	// routine
}

// A producer that may not wait pauses its source instead.
func ExampleQueue_AfterRoom() {
	q := msgqueue.New(msgqueue.Config[int]{HighWater: 3, LowWater: 1})
	for i := range 3 {
		full, err := q.ForceEnqueue(i)
		if err != nil {
			log.Fatal(err)
		}
		if full {
			fmt.Println("pause reading")
			q.AfterRoom(func() { fmt.Println("resume reading") })
		}
	}
	for v, err := q.TryDequeue(); err == nil; v, err = q.TryDequeue() {
		fmt.Println("took", v)
	}
	// Output:
	// pause reading
	// took 0
	// resume reading
	// took 1
	// took 2
}

func ExampleQueue_Readable() {
	q := msgqueue.New(msgqueue.Config[string]{})
	timeout := time.After(time.Minute)
	go func() {
		if err := q.TryEnqueue("hello"); err != nil {
			log.Fatal(err)
		}
	}()

	for {
		select {
		case <-q.Readable():
			v, err := q.TryDequeue()
			if errors.Is(err, msgqueue.ErrEmpty) {
				continue // another consumer was quicker
			}
			fmt.Println(v, err)
		case <-timeout:
		}
		return
	}
	// Output: hello <nil>
}

func ExampleDynamic() {
	now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	deadlines := map[string]time.Time{
		"stale": now.Add(-time.Hour),
		"late":  now.Add(-time.Second),
		"soon":  now.Add(time.Second),
		"later": now.Add(time.Hour),
	}
	q := msgqueue.NewDynamic(msgqueue.DynamicConfig[string]{
		Config: msgqueue.Config[string]{Deadline: func(name string) time.Time { return deadlines[name] }},
		Now:    func() time.Time { return now },
	})
	if err := q.TryEnqueueBatch(msgqueue.Tail, []string{"stale", "late", "later", "soon"}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(slices.Collect(q.All()))

	now = now.Add(time.Minute)
	fmt.Println(q.Remove(msgqueue.BeyondLate))
	// Output:
	// [soon later late stale]
	// [stale late soon]
}
