// Netpoll is the benchmark's server on CloudWeGo's netpoll.
package main

import (
	"context"
	"errors"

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
func framed(_ context.Context, c netpoll.Connection) error {
	return flush(c, answerFrames(c.Reader(), c.Writer()))
}

// answerFrames waits for a whole frame, since netpoll calls the handler again at
// once while any input is left.
func answerFrames(in netpoll.Reader, out netpoll.Writer) error {
	header, err := in.Peek(trial.HeaderSize)
	if err != nil {
		return err
	}
	size, _ := server.FrameSize(header)
	p, err := in.Peek(max(size, in.Len()))
	if err != nil {
		return err
	}
	reply, err := out.Malloc(len(p))
	if err != nil {
		return err
	}
	reply = reply[:0]
	server.EachFrame(p, func(payload []byte) { reply = server.AppendFrame(reply, payload) })
	return errors.Join(out.MallocAck(len(reply)), in.Skip(len(reply)))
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
