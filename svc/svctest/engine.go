package svctest

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/event/timerq"
	"github.com/goace/goace/internal/hook"
	"github.com/goace/goace/internal/svchook"
	"github.com/goace/goace/svc"
)

const (
	// start is the clock's first instant, as package svc takes zero for none.
	start = time.Second
	// maxRounds is how many rounds may run while no time passes.
	maxRounds = 1 << 18
	// recheckInterval is how often Wait looks at its condition if nothing wakes the loop.
	recheckInterval = time.Millisecond
	// Peers have the ports from firstPort to the last, in turn.
	firstPort, ports = 49152, 1<<16 - 49152
)

// simulation is the loop that package svc makes for this one.
type simulation interface {
	Engine() *svc.Engine
	Connect(cfg svc.ServiceConfig, socket svchook.SimulatedSocket, peer inetaddr.Addr) (*svc.Conn, error)
	NextRound() time.Duration
	Round()
}

// An Engine runs connections on one simulated event loop, with a clock of its own.
type Engine struct {
	loop    simulation
	clock   timerq.Clock
	wakeups chan struct{} // holds one token at most
	peers   int
	running bool
	// mistake is for Settle to panic with. A panic on the loop would only be logged.
	mistake chan string
}

// NewEngine returns an engine, which the caller should close. Of cfg it uses Logger and
// PostLimit. It panics if cfg sets Backend, Ring or BusyPoll, or asks for several loops.
func NewEngine(cfg svc.Config) *Engine {
	e := &Engine{wakeups: make(chan struct{}, 1), mistake: make(chan string, 1)}
	e.clock.Set(start)
	loop, err := hook.Of(new(svc.Engine)).Start(cfg, &e.clock, e.wake)
	if err != nil {
		panic(fmt.Errorf("svctest: %w", err))
	}
	e.loop = loop
	return e
}

// Engine returns the engine as handlers know it, whose Backend is [svc.Poll]. A callback
// may call this.
func (e *Engine) Engine() *svc.Engine { return e.loop.Engine() }

// Connect opens a connection for h, and returns its other end. It panics if cfg is
// invalid or the engine has begun to stop.
func (e *Engine) Connect(h svc.Handler, cfg svc.ConnConfig) *Peer {
	return e.ConnectService(svc.ServiceConfig{NewHandler: func() svc.Handler { return h }, Conn: cfg})
}

// ConnectService is Connect with the other options of a service, such as FirstRead. It
// panics if cfg has TLS.
func (e *Engine) ConnectService(cfg svc.ServiceConfig) *Peer {
	e.Settle()
	p := &Peer{engine: e, socket: newSocket(e), cause: ErrOpen}
	closed := cfg.Closed
	cfg.Closed = func(c *svc.Conn, cause error) {
		if p.closed, p.cause = true, cause; closed != nil {
			closed(c, cause)
		}
	}
	addr := netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, 1}), uint16(firstPort+e.peers%ports))
	var err error
	if p.conn, err = e.loop.Connect(cfg, p.socket, inetaddr.From(addr)); err != nil {
		panic(fmt.Errorf("svctest: connect: %w", err))
	}
	e.peers++
	e.Settle()
	return p
}

// Settle runs the loop until it has nothing to do at the present time. The other methods do
// so too. Call it after using a [svc.Conn] directly, before looking at the handler's state.
func (e *Engine) Settle() {
	if e.running {
		const mistake = "svctest: an Engine or Peer was used by a callback, or by two goroutines at once"
		e.report(mistake)
		panic(mistake)
	}
	e.running = true
	defer func() { e.running = false }()
	for rounds := 0; ; rounds++ {
		select {
		case mistake := <-e.mistake:
			panic(mistake)
		default:
		}
		switch {
		case e.loop.NextRound() > e.clock.Now():
			return
		case rounds == maxRounds:
			panic(fmt.Sprintf("svctest: the loop is still busy after %d rounds in which no time passed", maxRounds))
		}
		e.loop.Round()
	}
}

// Advance lets d pass. Each timer fires at its own instant, and the loop settles before the
// next. Advance does not wait for goroutines, and panics if d is negative.
func (e *Engine) Advance(d time.Duration) {
	if d < 0 {
		panic(fmt.Sprintf("svctest: Advance by a negative time, %v", d))
	}
	end := min(timerq.Add(e.clock.Now(), d), timerq.Never-1)
	for e.Settle(); e.clock.Now() < end; e.Settle() {
		// A goroutine may have brought work since, at the present instant.
		e.clock.Set(min(max(e.loop.NextRound(), e.clock.Now()), end))
	}
}

// Elapsed returns the virtual time since NewEngine. A callback or any goroutine may call it.
func (e *Engine) Elapsed() time.Duration { return e.clock.Now() - start }

// Wait runs the loop for other goroutines until done returns true, and lets no virtual time
// pass. done is called between rounds, and may use the peers. The only error is ctx's.
func (e *Engine) Wait(ctx context.Context, done func() bool) error {
	recheck := time.NewTicker(recheckInterval)
	defer recheck.Stop()
	for e.Settle(); !done(); e.Settle() {
		if err := ctx.Err(); err != nil {
			return err
		}
		select {
		case <-e.wakeups:
		case <-recheck.C:
		}
	}
	e.Settle() // for what a goroutine did just before it made done true
	return nil
}

// Drain begins a shutdown, as [svc.Engine.Drain] does: each handler gets HandleShutdown,
// and the engine stops when the last connection has closed.
func (e *Engine) Drain() {
	e.Engine().Drain()
	e.Settle()
}

// Close closes every connection with [svc.ErrStopped], and stops the engine. It may be repeated.
func (e *Engine) Close() {
	_ = e.Engine().Close() // always nil
	e.Settle()
}

func (e *Engine) wake() {
	select {
	case e.wakeups <- struct{}{}:
	default:
	}
}

// report keeps the first mistake for Settle. Any goroutine may call it.
func (e *Engine) report(mistake string) {
	select {
	case e.mistake <- mistake:
	default:
	}
}
