// Netpoll is the benchmark's server on CloudWeGo's netpoll.
package main

import (
	"context"

	"github.com/cloudwego/netpoll"

	"github.com/goace/goace/bench/internal/server"
	"github.com/goace/goace/bench/internal/trial"
)

func echo(_ context.Context, c netpoll.Connection) error {
	p, err := c.Reader().Next(c.Reader().Len())
	if err == nil {
		_, err = c.Writer().WriteBinary(p)
	}
	return flush(c, err)
}

// framed answers all the frames that have arrived with one flush.
func framed(_ context.Context, c netpoll.Connection) (err error) {
	for err == nil && c.Reader().Len() > 0 {
		err = answerFrame(c.Reader(), c.Writer())
	}
	return flush(c, err)
}

func answerFrame(in netpoll.Reader, out netpoll.Writer) error {
	header, err := in.Next(trial.HeaderSize)
	if err != nil {
		return err
	}
	size, _ := server.FrameSize(header)
	payload, err := in.Next(size - trial.HeaderSize)
	if err != nil {
		return err
	}
	reply, err := out.Malloc(size)
	server.AppendFrame(reply[:0], payload)
	return err
}

func flush(c netpoll.Connection, err error) error {
	if err == nil {
		err = c.Writer().Flush()
	}
	if err != nil {
		return c.Close()
	}
	return c.Reader().Release()
}

func main() {
	run := func(onRequest netpoll.OnRequest) func(string) error {
		return func(addr string) error {
			ln, err := netpoll.CreateListener("tcp", addr)
			if err != nil {
				return err
			}
			loop, err := netpoll.NewEventLoop(onRequest)
			if err != nil {
				return err
			}
			return loop.Serve(ln)
		}
	}
	// netpoll runs every request on its own worker pool.
	server.Main(map[trial.Mode]func(string) error{trial.Echo: run(echo), trial.Framed: run(framed), trial.Worker: run(framed)})
}
