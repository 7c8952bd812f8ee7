package svc

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goace/goace/internal/buf/chunk"
	"github.com/goace/goace/internal/event/loop"
	"github.com/goace/goace/internal/event/timerq"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/reactor"
)

// scratchSize is the most that is encrypted or decrypted at a time.
const scratchSize = 64 << 10

// maxLastRounds bounds the rounds that a loop runs before it passes a shutdown on. They
// are for requests that had arrived by then, which may be more than one round's share.
const maxLastRounds = 32

// core is what a Reactor and a Proactor have in common.
type core interface {
	loop.Owner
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
	reactor  *reactor.Reactor // is the core, or under io_uring a second loop that the ring polls
	nested   *proactor.Handle // for that second loop's descriptor
	host     *host            // nil unless the core is the user's
	clock    *timerq.Clock    // nil unless the engine is simulated
	newConn  func() *Conn
	counters counters
	meter    roundMeter
	watchdog watchdog

	outbox outbox

	// inCallback is the connection whose callback is running, or nil.
	inCallback atomic.Pointer[Conn]

	// fdMu keeps a connection's descriptor open while another goroutine uses it.
	fdMu sync.RWMutex

	mu        sync.Mutex
	scheduled []*Conn
	// awake promises that endRound will look for work, so nobody need wake the loop.
	awake atomic.Bool

	// Only the loop changes conns, and so it reads them without the lock.
	connsMu sync.Mutex
	conns   []*Conn

	// The loop's own.
	unsettled  []*Conn // have begun a write whose outcome the budget waits for
	advancing  []*Conn // taken from scheduled
	nextRound  []*Conn // have used their share of this round
	thisRound  []*Conn // used their share of the last one
	recipients []*Conn // of what groups have published
	round      uint8   // wraps, which at worst makes a connection wait for one more
	shareUsed  bool    // some connection has had its whole share since the last look at the engine
	stage      int32   // the engine's, as acted on
	lastRounds int     // since the engine began to drain
	stalls     stallLog
	stallTimer *reactor.Timer

	labelled    bool
	nestedEnded bool // the ring no longer polls the second loop

	scratch    []byte
	readBuffer *chunk.Chunk
	writer     Writer
	vector     sock.Vector
}

func newLoop(e *Engine) *Loop {
	l := &Loop{engine: e, scratch: make([]byte, scratchSize), readBuffer: readBuffers.Get()}
	l.meter.epoch = timerq.Now()
	l.writer = newWriter(&l.outbox)
	return l
}

// Post is [reactor.Reactor.Post] on this loop.
func (l *Loop) Post(f func()) error {
	if l.host != nil {
		return l.host.post(f)
	}
	return l.core.Post(f)
}

// AfterFunc is [reactor.Reactor.AfterFunc] on this loop.
func (l *Loop) AfterFunc(delay time.Duration, f func()) *reactor.Timer {
	if l.host != nil {
		return l.host.afterFunc(delay, f)
	}
	return l.core.AfterFunc(delay, f)
}

// RegisterFD is [reactor.Reactor.RegisterFD] on this loop, whatever the back end.
func (l *Loop) RegisterFD(fd int, interest reactor.Mask, h reactor.Handler) (*reactor.Registration, error) {
	if l.engine.simulated {
		return nil, fmt.Errorf("svc: register descriptor %d: %w", fd, errSimulatedFD)
	}
	if l.host != nil {
		return l.host.registerFD(fd, interest, h)
	}
	return l.reactor.RegisterFD(fd, interest, h)
}

func (l *Loop) run() {
	defer l.closeRemaining()
	if err := l.core.Run(context.Background()); !errors.Is(err, reactor.ErrClosed) {
		l.engine.logger.Error("event loop failed", "error", err)
	}
}

// closeRemaining closes the connections that the loop still has when it ends. It has any
// only if the core failed or a callback called runtime.Goexit.
func (l *Loop) closeRemaining() {
	defer l.watchdog.stop()
	l.engine.stop(stopped)
	l.retainDescriptors()
	l.closeCore()
	l.closeConnections()
}

// retainDescriptors lets the connections outlast the core.
func (l *Loop) retainDescriptors() {
	l.writer.commitKept(0)
	for _, c := range l.conns {
		c.out.close() // so that no goroutine is writing to the descriptor
		c.transport.retainFD()
	}
}

// closeConnections does without the core what it takes to close the remaining connections.
func (l *Loop) closeConnections() {
	defer func() {
		if v := recover(); v != nil {
			panic(v)
		}
		if l.counters.connections.Load() > 0 { // a callback called runtime.Goexit
			l.closeConnections()
		}
	}()
	for l.rescheduleAll(); l.counters.connections.Load() > 0; runtime.Gosched() {
		l.endRound() // a connection may be waiting for its sendfile goroutine
	}
}

// rescheduleAll recovers from a round that was cut short.
func (l *Loop) rescheduleAll() {
	l.meter.end(l.clock.Now())
	l.writer.commitKept(0)
	// These may count as scheduled, though they are no longer in the list.
	remaining := slices.Concat(l.conns, l.advancing)
	l.advancing = nil
	for _, c := range remaining {
		c.scheduled.Store(true)
		l.enqueue(c)
	}
}

// end is called when the engine has stopped and the loop has no connections.
func (l *Loop) end() {
	if l.host == nil {
		_ = l.core.Close()
	} else if l.engine.holdsBeingTold.Load() == 0 { // or else Engine.stop will wake the loop
		l.host.end()
	}
}

func (l *Loop) closeCore() {
	_ = l.core.Close()
	l.closeNested()
}

// checkEngineStage passes a shutdown or a close of the engine on to every connection.
func (l *Loop) checkEngineStage() {
	stage := l.engine.stage.Load()
	if stage == l.stage {
		return
	}
	if stage == draining && (l.lastRounds == 0 || l.shareUsed && l.lastRounds < maxLastRounds) {
		l.lastRounds, l.shareUsed = l.lastRounds+1, false
		l.core.Wake()
		return
	}
	l.stage = stage
	for _, c := range slices.Clone(l.conns) {
		c.checkEngineStage()
	}
}

func (l *Loop) add(c *Conn) {
	l.connsMu.Lock()
	defer l.connsMu.Unlock()
	c.index = int32(len(l.conns))
	l.conns = append(l.conns, c)
}

func (l *Loop) remove(c *Conn) {
	l.connsMu.Lock()
	defer l.connsMu.Unlock()
	last := len(l.conns) - 1
	l.conns[c.index], l.conns[last].index = l.conns[last], c.index
	l.conns[last], l.conns = nil, l.conns[:last]
}
