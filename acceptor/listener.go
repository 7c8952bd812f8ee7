package acceptor

import (
	"errors"
	"fmt"
	"net"
	"os"
	"sync"

	"github.com/goace/goace/svc"
)

// readyLimit is how many open connections may wait for Accept before new ones
// are left in the backlog.
const readyLimit = 128

// A Listener is a [net.Listener] whose connections are served by an engine. Each is a
// [*svc.NetConn], or with [Config.TLSConn] a [*tls.Conn] over one.
type Listener struct {
	mu       sync.Mutex
	changed  sync.Cond
	acceptor *Acceptor
	ready    []readyConn
	err      error

	handshaker *handshaker // nil without Config.TLSConn
}

// A readyConn is a connection that waits for Accept.
type readyConn struct {
	conn net.Conn     // what Accept returns
	raw  *svc.NetConn // conn, or what is under it; closing this writes nothing
}

// ListenNet starts listening for code such as net/http. With [Config.TLS], Accept
// returns connections whose handshake is over; add [Config.TLSConn] for net/http to
// set Request.TLS and offer HTTP/2. [Config.Manual] has no effect.
func ListenNet[A Address](engine *svc.Engine, at A, cfg Config) (*Listener, error) {
	l := new(Listener)
	l.changed.L = &l.mu
	cfg.Manual = false
	opened := func(c *svc.NetConn) { l.enqueue(readyConn{c, c}) }
	var err error
	if cfg.TLSConn && cfg.TLS != nil {
		if l.handshaker, err = newHandshaker(engine, &cfg, l.enqueue); err != nil {
			return nil, fmt.Errorf("acceptor: listen on %v: %w", at, err)
		}
		opened, cfg.TLS, cfg.FirstRead = l.handshaker.begin, nil, false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acceptor, err = start(engine, at, func() svc.Handler { return svc.NewNetHandler(opened) }, cfg, hooks{stopped: l.stopped})
	if err != nil {
		return nil, err
	}
	return l, nil
}

func (l *Listener) enqueue(c readyConn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err != nil {
		_ = c.raw.Close()
		return
	}
	if l.ready = append(l.ready, c); len(l.ready) == readyLimit {
		l.acceptor.Suspend()
	}
	l.changed.Signal()
}

func (l *Listener) stopped(cause error) {
	if !errors.Is(cause, net.ErrClosed) {
		cause = fmt.Errorf("%w: %w", net.ErrClosed, cause)
	}
	if l.handshaker != nil {
		l.handshaker.stop()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	name := l.acceptor.name
	l.err = &net.OpError{Op: "accept", Net: name.Network(), Addr: name, Err: cause}
	for _, c := range l.ready {
		_ = c.raw.Close()
	}
	l.ready = nil
	l.changed.Broadcast()
}

// Accept waits for the next connection. Once the listener is closed or the engine
// stops, its error wraps [net.ErrClosed].
func (l *Listener) Accept() (net.Conn, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.ready) == 0 {
		if l.err != nil {
			return nil, l.err
		}
		l.changed.Wait()
	}
	if len(l.ready) == readyLimit {
		l.acceptor.Resume()
	}
	c := l.ready[0]
	l.ready[0], l.ready = readyConn{}, l.ready[1:]
	return c.conn, nil
}

// Addr returns the address that is bound.
func (l *Listener) Addr() net.Addr { return l.acceptor.name }

// Stats is [Acceptor.Stats].
func (l *Listener) Stats() Stats { return l.acceptor.Stats() }

// File is [Acceptor.File].
func (l *Listener) File() (*os.File, error) { return l.acceptor.File() }

// Close is [Acceptor.Close], and also closes the connections that wait for Accept.
func (l *Listener) Close() error { return l.acceptor.Close() }
