// Nbio is the benchmark's server on nbio.
package main

import (
	"runtime"

	"github.com/lesismal/nbio"
	"github.com/lesismal/nbio/logging"
	"github.com/lesismal/nbio/taskpool"

	"github.com/goace/goace/bench/internal/server"
	"github.com/goace/goace/bench/internal/trial"
)

func echo(c *nbio.Conn, p []byte) { _, _ = c.Write(p) } // a failed write closes c

type session struct{ partial, out []byte }

func eachFrame(c *nbio.Conn, p []byte, f func(s *session, payload []byte)) *session {
	s, ok := c.Session().(*session)
	if !ok {
		s = new(session)
		c.SetSession(s)
	}
	if len(s.partial) > 0 {
		p = append(s.partial, p...)
	}
	s.partial = append(s.partial[:0], server.EachFrame(p, func(payload []byte) { f(s, payload) })...)
	return s
}

// framed answers all the frames of one read with one write.
func framed(c *nbio.Conn, p []byte) {
	s := eachFrame(c, p, func(s *session, payload []byte) { s.out = server.AppendFrame(s.out, payload) })
	echo(c, s.out)
	s.out = s.out[:0]
}

// pooled uses nbio's ordered execution on its task pool.
func pooled(c *nbio.Conn, p []byte) {
	eachFrame(c, p, func(_ *session, payload []byte) {
		reply := server.AppendFrame(make([]byte, 0, trial.HeaderSize+len(payload)), payload)
		c.Execute(func() { echo(c, reply) })
	})
}

func main() {
	logging.SetLevel(logging.LevelError)
	run := func(onData func(*nbio.Conn, []byte), withPool bool) func(string) error {
		return func(addr string) error {
			engine := nbio.NewEngine(nbio.Config{Network: "tcp", Addrs: []string{addr}, NPoller: runtime.GOMAXPROCS(0)})
			if withPool {
				engine.Execute = taskpool.New(server.Workers, 1024).Go
			}
			engine.OnData(onData)
			return engine.Start()
		}
	}
	server.Main(map[trial.Mode]func(string) error{trial.Echo: run(echo, false), trial.Framed: run(framed, false), trial.Worker: run(pooled, true)})
}
