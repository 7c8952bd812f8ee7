package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/goace/goace/bench/internal/trial"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

var epoch = time.Now()

var errWrongBytes = errors.New("wrong bytes came back")

// A client is one connection of the load.
type client struct {
	svc.BaseHandler
	load       *load
	conn       *svc.Conn
	entry      entry
	sent, seen int // messages, counted from the client's start in the pattern
	offset     int // in the one that is arriving
	sentAt     []time.Duration
	// next is called after each reply.
	next func(*client) error
}

func (l *load) newClient(next func(*client) error) *client {
	start := rand.IntN(len(l.pattern))
	return &client{load: l, sent: start, seen: start, sentAt: make([]time.Duration, max(l.Window, 1)), next: next}
}

func (cl *client) HandleOpen(c *svc.Conn) error {
	cl.conn = c
	if cl.load.Shape == trial.Steady {
		return nil // all start together
	}
	return cl.send()
}

func (cl *client) sendUnlessOver() error {
	if cl.load.over {
		return nil
	}
	return cl.send()
}

func (cl *client) send() error {
	if cl.load.Shape == trial.Steady {
		cl.load.inFlight++
	}
	cl.sentAt[cl.sent%len(cl.sentAt)] = time.Since(epoch)
	message := cl.load.requests[cl.sent%len(cl.load.requests)]
	cl.sent++
	return cl.conn.Send(msgblock.Wrap(message))
}

func (cl *client) HandleInput(_ *svc.Conn, b *msgblock.Block) error {
	defer b.Release()
	if cl.entry.pending() {
		return cl.entry.read(b.Bytes())
	}
	for got := b.Bytes(); len(got) > 0; {
		want := cl.load.pattern[cl.seen%len(cl.load.pattern)][cl.offset:]
		n := min(len(got), len(want))
		if cl.seen == cl.sent || !bytes.Equal(got[:n], want[:n]) {
			return errWrongBytes
		}
		if got, cl.offset = got[n:], cl.offset+n; n < len(want) {
			break
		}
		cl.load.record(time.Since(epoch) - cl.sentAt[cl.seen%len(cl.sentAt)])
		cl.seen, cl.offset = cl.seen+1, 0
		if err := cl.next(cl); err != nil {
			return err
		}
	}
	return nil
}

func (cl *client) HandleEOF(*svc.Conn) error { return errors.New("the server closed") }

func (cl *client) HandleClose(_ *svc.Conn, cause error) {
	if cause != nil {
		cl.load.fail(fmt.Errorf("after %d replies in all: %w", cl.load.replies, cause))
	}
}
