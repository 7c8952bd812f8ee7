package svc

import (
	"time"

	"github.com/goace/goace/internal/chunk"
	"github.com/goace/goace/internal/sock"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/reactor"
)

// starvedPause is how long a write waits after the kernel lacked memory.
const starvedPause = time.Millisecond

// intakes are what loops read into.
var intakes = chunk.NewPool(256 << 10)

func (l *Loop) useReactor(cfg Config) (Backend, error) {
	r, err := reactor.New(reactor.Config{
		Backend: reactor.Backend(cfg.Backend), PostLimit: cfg.PostLimit, AfterRound: l.endRound, Logger: l.engine.logger,
	})
	if err != nil {
		return Auto, err
	}
	l.core, l.reactor, l.intake = r, r, intakes.Get()
	l.newConn = func() *Conn {
		t := new(readyConn)
		t.transport = t
		return &t.Conn
	}
	return Backend(r.Backend()), nil
}

// readyConn is the transport that reads and writes when a reactor says it can.
type readyConn struct {
	reactor.BaseHandler
	Conn
	registration *reactor.Registration
	interest     reactor.Mask
	starved      bool
}

func (t *readyConn) attach() (err error) {
	t.interest = reactor.Input
	t.registration, err = t.loop.RegisterFD(int(t.fd), t.interest, t)
	return err
}

func (t *readyConn) HandleInput(fd int) error {
	t.begin()
	if t.wantsInput() {
		t.read(fd)
	} else {
		t.want(t.interest &^ reactor.Input)
	}
	t.advance()
	return nil
}

func (t *readyConn) HandleOutput(int) error {
	t.begin()
	t.writing = false
	t.advance()
	return nil
}

// begin precedes an advance, so sends until then need not queue the connection.
func (t *readyConn) begin() {
	t.loop.stir()
	t.mark(dirty)
}

func (t *readyConn) read(fd int) {
	// Whoever lowers the watermark wants less held at a time.
	size := min(max(t.cfg.Conn.HighWater, scratchSize), len(t.loop.intake.Bytes))
	switch n, err := sock.Recv(fd, t.loop.intake.Bytes[:size]); {
	case n > 0:
		var b *msgblock.Block
		b, t.loop.intake = intakes.Cut(t.loop.intake, n)
		t.received(b)
	case err == nil:
		t.receivedEOF()
	case !sock.Again(err) && !sock.Starved(err):
		t.readFailed(err)
	}
}

func (t *readyConn) write() {
	v := &t.loop.vector
	v.Gather(t.wire)
	offered := v.Len()
	n, err := v.Send(int(t.fd))
	v.Clear()
	t.writing = n < offered
	switch {
	case err == nil:
		t.wrote(n, t.discard(n))
	case sock.Starved(err):
		t.starved = true
		t.loop.AfterFunc(starvedPause, func() {
			t.starved, t.writing = false, false
			t.set(0)
		})
	case !sock.Again(err):
		t.writing = false
		t.writeFailed(err)
	}
}

// discard returns the wire without its first n bytes. It releases one view at a
// time, so that a hook that panics does not lose the rest.
func (t *readyConn) discard(n int) *msgblock.Block {
	rest := t.wire
	for rest != nil && n >= rest.Len() {
		written := rest
		n, rest = n-written.Len(), written.Next()
		written.SetNext(nil)
		t.guard(written.Release)
	}
	if n > 0 {
		_ = rest.AdvanceRead(n) // it has more
	}
	return rest
}

func (t *readyConn) watch() {
	interest := t.interest & reactor.Input
	if t.reading {
		interest = reactor.Input
	}
	if t.writing && !t.starved {
		interest |= reactor.Output
	}
	t.want(interest)
}

func (t *readyConn) want(interest reactor.Mask) {
	if interest == t.interest {
		return
	}
	t.interest = interest
	if err := t.registration.SetInterest(interest); err != nil {
		t.abort(err)
	}
}

func (t *readyConn) stop() bool {
	if t.registration != nil {
		_ = t.registration.Remove() // fails only if the reactor has closed
	}
	return true
}

func (t *readyConn) outliveCore() {}

func (t *readyConn) close(fd int) { sock.CloseSocket(fd) }
