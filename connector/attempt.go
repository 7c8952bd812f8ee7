package connector

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/panics"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

// An Attempt is a connection in the making. It ends exactly once.
type Attempt struct {
	connector *Connector
	loop      *svc.Loop
	address   string
	handler   svc.Handler
	notify    func(*svc.Conn, error)
	done      chan struct{}
	ended     chan error // if not nil, is sent the cause when the connection closes

	mu       sync.Mutex
	host     string // for the certificate
	race     race
	timeout  *reactor.Timer
	unwatch  func() bool        // parts from the caller's context
	stopWork context.CancelFunc // ends a lookup
	release  func()             // lets the engine finish its shutdown
	conn     *svc.Conn
	settled  bool
	err      error
}

func (c *Connector) newAttempt(address string, h svc.Handler, done func(*svc.Conn, error)) *Attempt {
	loop := c.loops[c.turn.Add(1)%uint32(len(c.loops))]
	return &Attempt{connector: c, loop: loop, address: address, handler: h, notify: done, done: make(chan struct{})}
}

// Done is closed when the attempt has ended.
func (a *Attempt) Done() <-chan struct{} { return a.done }

// Wait waits for Done, and returns the connection or the failure; it is ACE's
// complete. If ctx ends first, it returns ctx's error and the attempt goes on.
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
		a.race.ctx = ctx
		return firstStepLocked()
	})
}

// step runs f under the lock, unless the attempt has ended, and fails the attempt
// with f's error or panic. The attempt can end during f only in controlLocked.
func (a *Attempt) step(f func() error) {
	a.mu.Lock()
	var err error
	if !a.settled {
		err = a.guard(f)
	}
	if err != nil && !a.settled {
		a.settleAndUnlock(err)
	} else {
		a.mu.Unlock()
	}
}

func (a *Attempt) guard(f func() error) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = panics.Report(a.connector.engine.Logger(), v, "address", a.address)
		}
	}()
	return f()
}

func (a *Attempt) fail(cause error) { a.step(func() error { return cause }) }

// handOverLocked gives a connected socket to the engine.
func (a *Attempt) handOverLocked(fd int, peer inetaddr.Addr) error {
	cfg := &a.connector.cfg
	secure := cfg.TLS
	if secure != nil && secure.ServerName == "" {
		secure = secure.Clone()
		secure.ServerName = a.host
	}
	service, err := svc.NewService(a.connector.engine, svc.ServiceConfig{
		NewHandler: only(a.handler), Conn: cfg.Conn, TLS: secure, Client: true, Opened: a.opened, Closed: a.closed,
	})
	if err != nil {
		sock.Close(fd)
		return err
	}
	a.conn, err = service.Adopt(fd, peer)
	return err
}

func (a *Attempt) opened(*svc.Conn) {
	if a.mu.Lock(); a.settled {
		a.mu.Unlock()
	} else {
		a.settleAndUnlock(nil)
	}
}

func (a *Attempt) closed(_ *svc.Conn, cause error) {
	if a.ended != nil {
		a.ended <- cause
	}
	if cause == nil {
		cause = errors.New("connection closed before it opened")
	}
	a.fail(cause)
}

func (a *Attempt) settleAndUnlock(cause error) {
	a.settled = true
	a.stopRaceLocked()
	if a.timeout != nil {
		a.timeout.Cancel()
	}
	if a.unwatch != nil {
		a.unwatch()
	}
	if a.stopWork != nil {
		a.stopWork()
	}
	if cause != nil {
		if a.err = fmt.Errorf("connector: connect to %s: %w", a.address, cause); a.conn != nil {
			a.conn.Abort()
		}
	}
	conn, notify, release := a.conn, a.notify, a.release
	// The connection keeps the attempt alive.
	a.race, a.timeout, a.unwatch, a.stopWork, a.notify, a.release = race{}, nil, nil, nil, nil, nil
	a.mu.Unlock()
	close(a.done)

	if release == nil {
		release = func() {}
	}
	switch {
	case notify == nil:
		release()
	case cause == nil:
		defer release()
		notify(conn, nil)
	default:
		report := func() {
			defer release()
			_ = a.guard(func() error { notify(nil, a.err); return nil })
		}
		if a.loop.Post(report) != nil {
			go report()
		}
	}
}
