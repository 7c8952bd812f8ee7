package acceptor

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"github.com/goace/goace/internal/hook"
	"github.com/goace/goace/svc"
)

// readyLimit is how many open connections may wait for Accept before new ones
// are left in the backlog.
const readyLimit = 128

// lateAcceptLimit is how long after the engine began to stop a connection may wait for
// Accept. It is longer than the grace in which the connection may open.
const lateAcceptLimit = 1500 * time.Millisecond

// A Listener is a [net.Listener] whose connections are served by an engine. Each is a
// [*svc.NetConn], or with [Config.TLSConn] a [*tls.Conn].
type Listener struct {
	mu       sync.Mutex
	changed  sync.Cond
	acceptor *Acceptor
	ready    []net.Conn
	settled  int64       // of the accepted connections, those that have opened or failed to
	err      error       // why the acceptor has stopped
	grace    *time.Timer // not nil while connections that open after that may be accepted
}

// ListenNet starts listening for code such as net/http. With [Config.TLS], Accept
// returns connections whose handshake is over; add [Config.TLSConn] for net/http to
// set Request.TLS and offer HTTP/2. [Config.Manual] has no effect.
func ListenNet[A Address](engine *svc.Engine, at A, cfg Config) (*Listener, error) {
	l := new(Listener)
	l.changed.L = &l.mu
	cfg.Manual = false
	newHandler := func() svc.Handler { return svc.NewNetHandler(func(c *svc.NetConn) { l.opened(c) }) }
	if cfg.TLSConn && cfg.TLS != nil {
		if cfg.Conn.Framing != nil {
			return nil, fmt.Errorf("acceptor: listen on %v: TLSConn allows no Framing", at)
		}
		cfg.FirstRead = false
		tlsConns := hook.Of(new(svc.Service))
		newHandler = func() svc.Handler { return tlsConns.NewTLSConnHandler(func(c *tls.Conn) { l.opened(c) }) }
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	var err error
	if l.acceptor, err = start(engine, at, newHandler, cfg, hooks{openFailed: l.openFailed, stopped: l.stopped}); err != nil {
		return nil, err
	}
	return l, nil
}

func (l *Listener) opened(c net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.settled++
	if l.err != nil && l.grace == nil {
		closeUnaccepted(c)
		return
	}
	if l.ready = append(l.ready, c); len(l.ready) == readyLimit {
		l.acceptor.Suspend()
	}
	l.changed.Signal()
}

func (l *Listener) openFailed() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.settled++; l.err != nil {
		l.changed.Broadcast()
	}
}

// closeUnaccepted closes c without waiting, which the Close of a tls.Conn may do.
func closeUnaccepted(c net.Conn) {
	for {
		switch conn := c.(type) {
		case *svc.NetConn:
			_ = conn.Conn().Close() // first, so that the next call has nothing to send
			_ = conn.Close()
			return
		case interface{ NetConn() net.Conn }:
			c = conn.NetConn()
		}
	}
}

func (l *Listener) stopped(cause error) {
	engineStops := errors.Is(cause, svc.ErrStopped)
	if !errors.Is(cause, net.ErrClosed) {
		cause = fmt.Errorf("%w: %w", net.ErrClosed, cause)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	name := l.acceptor.name
	l.err = &net.OpError{Op: "accept", Net: name.Network(), Addr: name, Err: cause}
	if l.closeReadyLocked(); engineStops && l.openingLocked() {
		l.grace = time.AfterFunc(lateAcceptLimit, l.closeReady)
	}
}

// openingLocked reports whether any accepted connection has yet to open.
func (l *Listener) openingLocked() bool { return l.settled < l.acceptor.Stats().Accepted }

func (l *Listener) closeReady() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closeReadyLocked()
}

// closeReadyLocked closes the connections that wait for Accept, and ends any grace.
func (l *Listener) closeReadyLocked() {
	if l.grace != nil {
		l.grace.Stop()
		l.grace = nil
	}
	for _, c := range l.ready {
		closeUnaccepted(c)
	}
	l.ready = nil
	l.changed.Broadcast()
}

// Accept waits for the next connection. Once the listener is closed or the engine
// stops, its error wraps [net.ErrClosed]. In the engine's shutdown, it first returns
// the connections that open within their grace; see [svc.Engine.Drain].
func (l *Listener) Accept() (net.Conn, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.ready) == 0 {
		if l.err != nil && (l.grace == nil || !l.openingLocked()) {
			l.closeReadyLocked()
			return nil, l.err
		}
		l.changed.Wait()
	}
	if len(l.ready) == readyLimit {
		l.acceptor.Resume()
	}
	c := l.ready[0]
	if l.ready[0], l.ready = nil, l.ready[1:]; l.err != nil {
		l.changed.Broadcast()
	}
	return c, nil
}

// Addr returns the address that is bound.
func (l *Listener) Addr() net.Addr { return l.acceptor.name }

// Stats is [Acceptor.Stats].
func (l *Listener) Stats() Stats { return l.acceptor.Stats() }

// File is [Acceptor.File].
func (l *Listener) File() (*os.File, error) { return l.acceptor.File() }

// Close is [Acceptor.Close], and also closes the connections that wait for Accept.
func (l *Listener) Close() error {
	defer l.closeReady()
	return l.acceptor.Close()
}
