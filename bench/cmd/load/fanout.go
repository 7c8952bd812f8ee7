package main

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/goace/goace/bench/internal/server"
	"github.com/goace/goace/bench/internal/trial"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// An audience is the members of a hub or a room. In a round, each publisher among them sends
// one message, and every member receives them all.
//
// The server chooses the order of a round's messages, which must be the same for all
// members. So the first bytes to arrive make a transcript, the other members' are
// compared with that, and the transcript is compared with what was sent.
type audience struct {
	load      *load
	members   []*member
	published int           // messages, in all rounds
	done      chan struct{} // signals that a member has been greeted, or a round delivered

	// The loop's own.
	transcript []byte
	waiting    int // members that lack some of the round
}

func newAudience(l *load) *audience { return &audience{load: l, done: make(chan struct{}, 1)} }

func (a *audience) measure() (r trial.Result, err error) {
	if err := a.add(a.load.Conns - len(a.members)); err != nil {
		return r, err
	}
	if _, err := repeatFor(a.load.WarmUp, a.round); err != nil {
		return r, err
	}
	first := a.load.read(a.published * len(a.members))
	samples, err := repeatFor(a.load.Duration, a.round)
	if err != nil {
		return r, err
	}
	return a.load.result(first, a.load.read(a.published*len(a.members)), samples)
}

// addIdle adds members, and has all members receive one round.
func (a *audience) addIdle(n int) error {
	if err := a.add(n); err != nil {
		return err
	}
	_, err := a.round()
	return err
}

func (a *audience) add(n int) (err error) {
	for range n {
		m := &member{audience: a}
		if a.load.Mode == trial.Hub {
			m.greeting = server.Greeting
		}
		m.conn, err = a.load.connect(m, &m.entry, 0)
		if err == nil && a.load.Mode == trial.Hub {
			err = a.load.await(a.done)
		}
		if err != nil {
			return err
		}
		a.members = append(a.members, m)
	}
	return nil
}

// round returns the time from publishing until the last member has everything.
func (a *audience) round() (time.Duration, error) {
	requests, sent := make([][]byte, a.load.Publishers), make([][]byte, a.load.Publishers)
	for i := range sent {
		next := a.published % len(a.load.pattern)
		requests[i], sent[i] = a.load.requests[next], a.load.pattern[next]
		a.published++
	}
	start := time.Now()
	if err := a.load.onLoop(0, func() (err error) {
		a.expectRound()
		for i, message := range requests {
			err = errors.Join(err, a.members[i].conn.Send(msgblock.Wrap(message)))
		}
		return err
	}); err != nil {
		return 0, err
	}
	if err := a.load.await(a.done); err != nil {
		return 0, err
	}
	return time.Since(start), a.checkTranscript(sent)
}

func (a *audience) expectRound() {
	a.transcript, a.waiting = a.transcript[:0], len(a.members)
	for _, m := range a.members {
		m.received, m.expected = 0, a.load.Publishers*len(a.load.pattern[0])
	}
}

// checkTranscript accepts the messages in any order, and sorts sent.
func (a *audience) checkTranscript(sent [][]byte) error {
	got := slices.SortedFunc(slices.Chunk(a.transcript, len(sent[0])), bytes.Compare)
	slices.SortFunc(sent, bytes.Compare)
	if !slices.EqualFunc(got, sent, bytes.Equal) {
		return errWrongBytes
	}
	return nil
}

// A member is one connection of an audience.
type member struct {
	svc.BaseHandler
	audience           *audience
	conn               *svc.Conn
	entry              entry
	greeting           []byte // the part of a hub's that has yet to arrive
	received, expected int    // bytes of this round
}

func (m *member) HandleMessage(_ *svc.Writer, got []byte) error {
	a := m.audience
	if m.entry.pending() {
		return m.entry.read(got)
	}
	if len(m.greeting) > 0 {
		var ok bool
		if m.greeting, ok = bytes.CutPrefix(m.greeting, got); !ok {
			return errWrongBytes
		}
		if len(m.greeting) == 0 {
			a.done <- struct{}{}
		}
		return nil
	}
	known := a.transcript[m.received:]
	n := min(len(known), len(got))
	if m.received+len(got) > m.expected || !bytes.Equal(got[:n], known[:n]) {
		return errWrongBytes
	}
	a.transcript = append(a.transcript, got[n:]...)
	if m.received += len(got); m.received == m.expected {
		if a.waiting--; a.waiting == 0 {
			a.done <- struct{}{}
		}
	}
	return nil
}

func (m *member) HandleEOF(*svc.Conn) error { return errors.New("the server closed") }

func (m *member) HandleClose(_ *svc.Conn, cause error) {
	if cause != nil {
		m.audience.load.fail(fmt.Errorf("a member: %w", cause))
	}
}
