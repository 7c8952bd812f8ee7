// Nbio is the benchmark's server on nbio.
package main

import (
	"runtime"
	"slices"

	"github.com/lesismal/nbio"
	"github.com/lesismal/nbio/logging"
	"github.com/lesismal/nbio/taskpool"

	"github.com/goace/goace/bench/internal/server"
	"github.com/goace/goace/bench/internal/trial"
)

func echo(c *nbio.Conn, p []byte) { _, _ = c.Write(p) } // a failed write closes c

// parse gives f what was left of the last read, followed by p, and keeps what f
// leaves. Only a connection that has had a partial frame gets a session for that.
func parse(c *nbio.Conn, p []byte, f func([]byte) (rest []byte)) {
	partial, ok := c.Session().(*[]byte)
	if ok && len(*partial) > 0 {
		*partial = append(*partial, p...)
		p = *partial
	}
	if rest := f(p); ok {
		*partial = append((*partial)[:0], rest...)
	} else if len(rest) > 0 {
		c.SetSession(new(slices.Clone(rest)))
	}
}

func batch(c *nbio.Conn, p []byte, f func(frames []byte)) {
	parse(c, p, func(p []byte) []byte { return server.Batch(p, f) })
}

// framed answers all the frames of one read with one write.
func framed(c *nbio.Conn, p []byte) { batch(c, p, func(frames []byte) { echo(c, frames) }) }

// pooled uses nbio's ordered execution on its task pool.
func pooled(engine *nbio.Engine) {
	engine.Execute = taskpool.New(server.Workers, 1024).Go
	engine.OnData(func(c *nbio.Conn, p []byte) {
		parse(c, p, func(p []byte) []byte {
			return server.EachFrame(p, func(payload []byte) {
				reply := server.AppendFrame(make([]byte, 0, trial.HeaderSize+len(payload)), payload)
				c.Execute(func() { echo(c, reply) })
			})
		})
	})
}

// hub gives each member all the frames of one read in one write.
func hub(engine *nbio.Engine) {
	var members server.Members[*nbio.Conn]
	engine.OnOpen(func(c *nbio.Conn) {
		members.Add(c)
		echo(c, server.Greeting)
	})
	engine.OnClose(func(c *nbio.Conn, _ error) { members.Remove(c) })
	engine.OnData(func(c *nbio.Conn, p []byte) {
		batch(c, p, func(frames []byte) {
			for _, member := range members.All() {
				echo(member, frames)
			}
		})
	})
}

func main() {
	logging.SetLevel(logging.LevelError)
	run := func(configure func(*nbio.Engine)) func(string) error {
		return func(addr string) error {
			engine := nbio.NewEngine(nbio.Config{Network: "tcp", Addrs: []string{addr}, NPoller: runtime.GOMAXPROCS(0)})
			configure(engine)
			return engine.Start()
		}
	}
	server.Main(map[trial.Mode]func(string) error{
		trial.Echo:   run(func(e *nbio.Engine) { e.OnData(echo) }),
		trial.Framed: run(func(e *nbio.Engine) { e.OnData(framed) }),
		trial.Worker: run(pooled),
		trial.Hub:    run(hub),
	})
}
