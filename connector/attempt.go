package connector

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/onloop"
	"github.com/goace/goace/internal/panics"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

// An Attempt is a connection that is being established. It ends exactly once.
type Attempt struct {
	connector *Connector
	loop      *svc.Loop
	network   string // empty for Adopt
	address   string
	handler   svc.Handler
	notify    func(*svc.Conn, error)
	done      chan struct{}

	// Maintain sets these. Any goroutine may call them, in either order.
	onDone  func()            // done has been closed
	onClose func(cause error) // conn has closed

	// An attempt looks up the name (target.go), connects to the addresses (dial.go), and
	// gives the first connected socket to the engine, which sets conn. It is finished
	// when the handler opens, or by a failure at any stage. Each event that advances it,
	// on whatever goroutine, runs in step.
	mu           sync.Mutex
	host         string // the name that the server's TLS certificate must have; empty means its IP address
	dial         dialState
	timeout      *reactor.Timer
	unwatch      func() bool        // stops watching the caller's context
	cancelLookup context.CancelFunc // ends a lookup
	release      func()             // lets the engine finish its shutdown
	conn         *svc.Conn
	fd           int  // conn's, which the engine owns
	awaitsClose  bool // the outcome is announced only when conn has closed
	finished     bool
	err          error
}

func (c *Connector) newAttempt(network, address string, h svc.Handler, done func(*svc.Conn, error)) *Attempt {
	return &Attempt{connector: c, loop: c.pickLoop(), network: network, address: address, handler: h, notify: done, done: make(chan struct{})}
}

// Done is closed when the attempt has ended. If it failed, no socket of its own still
// holds a fixed port of [Config.Local].
func (a *Attempt) Done() <-chan struct{} { return a.done }

// Wait waits for Done, and returns the connection or the failure, like
// ACE_Connector::complete. If ctx ends first, it returns ctx's error and the attempt
// goes on.
func (a *Attempt) Wait(ctx context.Context) (*svc.Conn, error) {
	select {
	case <-a.done:
	case <-ctx.Done():
		select {
		case <-a.done:
		default:
			return nil, ctx.Err()
		}
	}
	if a.err != nil {
		return nil, a.err
	}
	return a.conn, nil
}

// Cancel fails the attempt with [context.Canceled], unless it has ended. Either way
// its outcome is decided when Cancel returns.
func (a *Attempt) Cancel() { a.fail(context.Canceled) }

func (a *Attempt) start(ctx context.Context, firstStepLocked func() error) {
	a.step(func() (err error) {
		if a.handler == nil {
			return badArgument{errors.New("nil handler")}
		}
		if a.connector.foreignLoop {
			return badArgument{errors.New("the loop belongs to another engine")}
		}
		if a.release, err = a.connector.engine.Hold(func() { a.fail(svc.ErrStopped) }); err != nil {
			return err
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if ctx.Done() != nil {
			a.unwatch = context.AfterFunc(ctx, func() { a.fail(ctx.Err()) })
		}
		if limit := a.connector.cfg.Timeout; limit > 0 {
			a.timeout = a.loop.AfterFunc(limit, func() { a.fail(context.DeadlineExceeded) })
		}
		a.dial.ctx = ctx
		return firstStepLocked()
	})
}

// refuse ends an attempt that cannot start, with exactly that error.
func (a *Attempt) refuse(err error) *Attempt {
	a.mu.Lock()
	a.finished, a.err = true, err
	a.announceAndUnlock()
	return a
}

// step runs f under the lock, unless the attempt has ended, and fails the attempt with
// f's error or panic. The attempt can end during f only if f calls controlLocked, which
// unlocks.
func (a *Attempt) step(f func() error) {
	a.mu.Lock()
	var err error
	if !a.finished {
		err = a.callRecovering(f)
	}
	if err != nil && !a.finished {
		a.finishAndUnlock(err)
	} else {
		a.mu.Unlock()
	}
}

func (a *Attempt) callRecovering(f func() error) error {
	return a.connector.callRecovering(a.address, f)
}

// callRecovering returns f's error, or logs and returns its panic.
func (c *Connector) callRecovering(address string, f func() error) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = panics.Report(c.engine.Logger(), v, "address", address)
		}
	}()
	return f()
}

func (a *Attempt) fail(cause error) { a.step(func() error { return cause }) }

// adoptLocked gives a connected socket to the engine.
func (a *Attempt) adoptLocked(fd int, peer inetaddr.Addr) error {
	cfg := a.connector.cfg
	tlsConfig := cfg.TLS
	if tlsConfig != nil && tlsConfig.ServerName == "" {
		tlsConfig = tlsConfig.Clone()
		tlsConfig.ServerName = cmp.Or(a.host, hostOf(peer))
	}
	service, err := svc.NewService(a.connector.engine, svc.ServiceConfig{
		NewHandler: fixedHandler(a.handler), Conn: cfg.Conn, Loop: a.connector.loop,
		TLS: tlsConfig, Client: true, Opened: a.opened, Closed: a.closed,
	})
	if err != nil {
		discard(fd)
		return err
	}
	a.fd = fd
	a.conn, err = service.Adopt(fd, peer)
	return err
}

func (a *Attempt) opened(*svc.Conn) {
	if a.mu.Lock(); a.finished {
		a.mu.Unlock()
	} else {
		a.finishAndUnlock(nil)
	}
}

func (a *Attempt) closed(c *svc.Conn, cause error) {
	if a.onClose != nil {
		a.onClose(cause)
	}
	if cause == nil {
		cause = errors.New("connection closed before it opened")
	}
	a.fail(cause)
	if a.awaitsClose { // nothing writes it once the attempt has finished
		a.announceWhenPortIsFree(c.Loop(), maxCloseRounds)
	}
}

// maxCloseRounds bounds announceWhenPortIsFree, which a new socket with the same
// descriptor and port would mislead.
const maxCloseRounds = 64

// announceWhenPortIsFree runs on the loop of a connection that has ended. On io_uring the
// descriptor is closed a few rounds later, once the kernel has given up its requests.
func (a *Attempt) announceWhenPortIsFree(loop *svc.Loop, rounds int) {
	if rounds > 0 && sock.LocalAddr(a.fd).Port() == a.connector.cfg.Local.Port() &&
		loop.Post(func() { a.announceWhenPortIsFree(loop, rounds-1) }) == nil {
		return
	}
	a.mu.Lock()
	a.announceAndUnlock()
}

// finishAndUnlock ends the attempt, with success if cause is nil. It frees what the
// attempt holds, and announces the outcome.
func (a *Attempt) finishAndUnlock(cause error) {
	a.finished = true
	if cause != nil {
		a.err = a.errorLocked(cause)
	}
	a.stopDialLocked()
	if a.timeout != nil {
		a.timeout.Cancel()
	}
	if a.unwatch != nil {
		a.unwatch()
	}
	if a.cancelLookup != nil {
		a.cancelLookup()
	}
	// The connection refers to the attempt for as long as it lives, so drop what is no
	// longer needed.
	a.dial, a.timeout, a.unwatch, a.cancelLookup = dialState{}, nil, nil, nil
	if cause != nil && a.conn != nil {
		a.conn.Abort()
		// The loop closes the socket later, and until then another attempt could not bind
		// the same port.
		if a.awaitsClose = a.connector.cfg.Local.Port() != 0; a.awaitsClose {
			a.mu.Unlock()
			return
		}
	}
	a.announceAndUnlock()
}

// announceAndUnlock closes Done, and calls Begin's callback without the lock.
func (a *Attempt) announceAndUnlock() {
	conn, notify, release := a.conn, a.notify, a.release
	a.notify, a.release = nil, nil
	a.mu.Unlock()
	close(a.done)
	if a.onDone != nil {
		a.onDone()
	}

	if release == nil {
		release = func() {}
	}
	switch {
	case notify == nil:
		release()
	case a.err == nil:
		defer release()
		notify(conn, nil)
	default:
		onloop.Run(a.connector.engine, a.loop, func() {
			defer release()
			_ = a.callRecovering(func() error { notify(nil, a.err); return nil })
		})
	}
}
