package main

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"
	"unicode/utf8"

	"github.com/goace/goace/logmsg"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/svc"
)

// quietTime is how long a client must have sent nothing before a shutdown closes it.
const quietTime = 200 * time.Millisecond

// A server is the state that all clients share. Only the loop uses it.
type server struct {
	log              *logmsg.Logger
	counts, reported counters
	failure          error // of standard output
}

type counters struct{ clients, records, bytes, errors int64 }

func newServer(engine *svc.Engine) *server {
	s := new(server)
	s.log = logmsg.New(logmsg.Config{
		Name: "logserver",
		// The sink writes on the loop, so a slow reader holds the clients back and loses nothing.
		Sinks: []logmsg.Sink{logmsg.Writer(os.Stdout, logmsg.Format{Style: logmsg.JSON})},
		// A byte may take six in JSON, and two more in base64.
		MaxRecord: 8*frame.DefaultMax + 1<<10,
		OnError: func(err error) {
			s.failure = err
			_ = engine.Close()
		},
	})
	return s
}

func (s *server) report() {
	if c := s.counts; c != s.reported {
		s.reported = c
		fmt.Fprintf(os.Stderr, "%d clients, %d records, %d bytes, %d errors\n", c.clients, c.records, c.bytes, c.errors)
	}
}

func (s *server) newClient() svc.Handler { return &client{server: s} }

type client struct {
	svc.BaseHandler
	*server
	peer   slog.Attr
	active bool // it has sent a record since the shutdown last looked
}

func (c *client) HandleOpen(conn *svc.Conn) error {
	c.counts.clients++
	c.peer = slog.String("peer", conn.String())
	return nil
}

func (c *client) HandleMessage(_ *svc.Writer, text []byte) error {
	c.counts.records++
	c.counts.bytes += int64(len(text))
	if c.active = true; utf8.Valid(text) {
		c.log.Info(string(text), c.peer)
	} else {
		// JSON cannot hold such bytes, so the message has U+FFFD for them and this has them all.
		c.log.Info(string(text), c.peer, slog.String("base64", base64.StdEncoding.EncodeToString(text)))
	}
	return nil
}

// HandleShutdown goes on reading until the client has closed or fallen silent.
func (c *client) HandleShutdown(conn *svc.Conn) error {
	c.active = false
	_, err := conn.Schedule(quietTime, quietTime, func() error {
		if !c.active {
			return io.EOF
		}
		c.active = false
		return nil
	})
	return err
}

func (c *client) HandleClose(_ *svc.Conn, cause error) {
	if cause != nil && !errors.Is(cause, svc.ErrStopped) {
		c.counts.errors++
		fmt.Fprintln(os.Stderr, "closed a client:", cause)
	}
}
