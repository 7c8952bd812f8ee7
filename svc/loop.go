package svc

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goace/goace/internal/chunk"
	"github.com/goace/goace/internal/sock"
	"github.com/goace/goace/reactor"
)

const (
	// scratchSize is the most that is encrypted or decrypted at a time.
	scratchSize = 64 << 10
	// passesPerRound keeps connections that always have more to do from starving I/O.
	passesPerRound = 4
)

// core is what a Reactor and a Proactor have in common.
type core interface {
	Run(ctx context.Context) error
	Close() error
	Wake()
	Post(f func()) error
	AfterFunc(delay time.Duration, f func()) *reactor.Timer
	Schedule(h reactor.Handler, value any, delay, interval time.Duration) (*reactor.Timer, error)
	CancelTimers(h reactor.Handler) int
}

// A Loop is one of an engine's event loops. It lets other work share a thread
// with connections, and so share their state without locks. Any goroutine may
// call its methods, and none waits.
type Loop struct {
	engine   *Engine
	core     core
	reactor  *reactor.Reactor // the core itself, or nested in the ring
	newConn  func() *Conn
	counters counters

	mu    sync.Mutex
	dirty []*Conn
	// awake promises that endRound will look at dirty, so nobody need wake the loop.
	awake atomic.Bool

	// The loop's own.
	conns       []*Conn
	spareDirty  []*Conn
	stage, seen int32 // the engine's stage as acted on, and as noticed
	scratch     []byte
	intake      *chunk.Chunk
	vector      sock.Vector
}

// Post is [reactor.Reactor.Post] on this loop.
func (l *Loop) Post(f func()) error { return l.core.Post(f) }

// AfterFunc is [reactor.Reactor.AfterFunc] on this loop.
func (l *Loop) AfterFunc(delay time.Duration, f func()) *reactor.Timer {
	return l.core.AfterFunc(delay, f)
}

// RegisterFD is [reactor.Reactor.RegisterFD] on this loop, whatever the back end.
func (l *Loop) RegisterFD(fd int, interest reactor.Mask, h reactor.Handler) (*reactor.Registration, error) {
	return l.reactor.RegisterFD(fd, interest, h)
}

func (l *Loop) run() {
	defer l.abandon()
	if err := l.core.Run(context.Background()); !errors.Is(err, reactor.ErrClosed) {
		l.engine.logger.Error("event loop failed", "error", err)
	}
}

// abandon has work to do only if the loop failed or a callback called runtime.Goexit.
func (l *Loop) abandon() {
	l.engine.stop(stopped)
	for _, c := range l.conns {
		c.transport.outliveCore()
	}
	l.free()
	// These may be marked dirty, though no longer in the list.
	stranded := slices.Concat(l.conns, l.spareDirty)
	l.spareDirty = nil
	for _, c := range stranded {
		l.enqueue(c)
	}
	for l.counters.connections.Load() > 0 {
		l.endRound()
	}
}

func (l *Loop) free() {
	_ = l.core.Close()
	_ = l.reactor.Close()
}

// stir is called by the loop before it does what may dirty connections.
func (l *Loop) stir() {
	if !l.awake.Load() {
		l.awake.Store(true)
	}
}

func (l *Loop) enqueue(c *Conn) {
	l.mu.Lock()
	l.dirty = append(l.dirty, c)
	asleep := !l.awake.Load()
	l.stir()
	l.mu.Unlock()
	if asleep {
		l.core.Wake()
	}
}

// endRound advances the dirty connections, so that what a round sends to one
// shares a system call.
func (l *Loop) endRound() {
	l.followEngine()
	for pass := 0; l.advanceDirty(); pass++ {
		if pass == passesPerRound-1 {
			if l.stillDirty() {
				l.core.Wake()
			}
			break
		}
	}
	if l.stage == stopped && l.counters.connections.Load() == 0 {
		_ = l.core.Close()
	}
}

func (l *Loop) advanceDirty() (found bool) {
	l.mu.Lock()
	batch := l.dirty
	if len(batch) == 0 {
		l.awake.Store(false)
		l.mu.Unlock()
		return false
	}
	l.dirty = l.spareDirty
	l.mu.Unlock()
	l.spareDirty = batch
	for _, c := range batch {
		if c.is(dirty) {
			c.advance()
		}
	}
	clear(batch)
	l.spareDirty = batch[:0]
	return true
}

func (l *Loop) stillDirty() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.awake.Store(len(l.dirty) > 0)
	return len(l.dirty) > 0
}

func (l *Loop) followEngine() {
	stage := l.engine.stage.Load()
	if stage == l.stage {
		return
	}
	if stage == draining && l.seen != draining {
		// One more round, for requests that had arrived before the shutdown.
		l.seen = draining
		l.core.Wake()
		return
	}
	l.stage = stage
	for _, c := range slices.Clone(l.conns) {
		c.followEngine()
	}
}

func (l *Loop) add(c *Conn) {
	c.index = int32(len(l.conns))
	l.conns = append(l.conns, c)
}

func (l *Loop) remove(c *Conn) {
	last := len(l.conns) - 1
	l.conns[c.index], l.conns[last].index = l.conns[last], c.index
	l.conns[last], l.conns = nil, l.conns[:last]
}
