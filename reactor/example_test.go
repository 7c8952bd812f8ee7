package reactor_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/goace/goace/reactor"
)

type countdown struct {
	reactor.BaseHandler
	reactor *reactor.Reactor
	left    int
}

func (c *countdown) HandleTimeout(_ time.Time, value any) error {
	fmt.Println(value, c.left)
	if c.left--; c.left == 0 {
		return c.reactor.Close()
	}
	return nil
}

func ExampleReactor_Schedule() {
	r, err := reactor.New(reactor.Config{})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := r.Schedule(&countdown{reactor: r, left: 3}, "launch in", 0, time.Millisecond); err != nil {
		log.Fatal(err)
	}
	fmt.Println(r.Run(context.Background()))
	// Output:
	// launch in 3
	// launch in 2
	// launch in 1
	// event loop is closed
}

func ExampleReactor_Post() {
	r, err := reactor.New(reactor.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = r.Close() }()
	sum := 0 // only the loop touches it, so it needs no lock
	for i := range 4 {
		go func() {
			if err := r.Post(func() { sum += i + 1 }); err != nil {
				log.Print(err)
			}
		}()
	}
	for sum < 10 {
		if _, err := r.RunOnce(-1); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println(sum)
	// Output: 10
}
