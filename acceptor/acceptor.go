package acceptor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

// An Acceptor takes connections from one listening socket, and spreads them over its
// engine's loops. Out of file descriptors, it pauses for 5 ms, then twice as long each
// time up to a second, and logs that at most once a minute.
//
// One loop accepts at a time. If a callback blocks that loop, another takes over within
// about 50 ms.
type Acceptor struct {
	engine  *svc.Engine
	service *svc.Service // nil if only AcceptOnce has handlers
	cfg     Config
	hooks   hooks
	name    net.Addr

	validateMu  sync.Mutex // keeps calls of Validate apart when they follow PROXY headers
	notAdmitted sync.Map   // has a connection that failed at its header, from OpenFailed until Closed

	// The acceptor accepts unless it is closed, suspended, paused after a failure or out
	// of permits: see interestLocked. A Listener or Oneshot takes its own lock before
	// mu, so hooks are called without mu.
	mu            sync.Mutex
	socket        socket
	watch         watch
	releaseEngine func() // lets the engine finish its shutdown
	stats         Stats
	permits       int
	oneshots      []*Oneshot // of AcceptOnce, which wait for a client, oldest first
	suspended     bool
	closed        bool
	closeCause    error
	validating    bool          // a connection has been accepted, and is not yet in stats
	refusing      int           // refused connections that Config.OpenFailed has yet to hear of
	finished      chan struct{} // closed when the acceptor and all its connections have closed
	backOff       time.Duration // the length of the last pause; zero after a success
	pause         *time.Timer   // not nil during a pause
	warned        map[string]time.Time
}

// hooks let a Listener or a Oneshot follow its Acceptor's events. Any may be nil.
type hooks struct {
	adopted    func(*svc.Conn)            // a connection has been given to the engine, to read its PROXY header
	admitted   func(*Acceptor, *svc.Conn) // the engine has a connection that has passed any header and Validate
	opened     func(*svc.Conn)            // its HandleOpen has succeeded
	openFailed func()                     // it has ended before that, or the engine refused it
	connClosed func(cause error)          // it has closed, whether or not it opened
	stopped    func(cause error)          // the acceptor has stopped listening

	once *Oneshot // the AcceptOnce that the connections are for
}

// Stats is a snapshot of an acceptor. The counts are since it started.
type Stats struct {
	Connections int64 // now
	Accepted    int64 // given to the engine
	Rejected    int64 // by Config.Validate
	OverLimit   int64 // reset at Config.ConnLimit
	Failures    int64 // of accept, such as for lack of descriptors

	// ProxyFailures counts the connections that ended for a bad PROXY header, an untrusted
	// sender or Proxy.Check. With Config.Proxy, they and the Rejected are among the Accepted.
	ProxyFailures int64
	// OpenFailures counts the other Accepted connections that got no handler, as after a
	// failed TLS handshake. Each call of [Config.OpenFailed] counts in one of Rejected,
	// OverLimit, ProxyFailures and OpenFailures.
	OpenFailures int64
}

// Listen starts accepting connections. newHandler is called on each one's loop,
// when it is ready to open. An error wraps its cause, such as
// [syscall.EADDRINUSE] or [svc.ErrStopped].
//
// With [Config.Manual], newHandler may be nil. Only [Acceptor.AcceptOnce] then takes
// connections, and Permit does nothing.
func Listen[A Address](engine *svc.Engine, at A, newHandler func() svc.Handler, cfg Config) (*Acceptor, error) {
	return start(engine, at, newHandler, cfg, hooks{})
}

func start[A Address](engine *svc.Engine, at A, newHandler func() svc.Handler, cfg Config, h hooks) (*Acceptor, error) {
	cfg.ConnLimit = cmp.Or(cfg.ConnLimit, 1<<20)
	a := &Acceptor{engine: engine, cfg: cfg, hooks: h, finished: make(chan struct{}), warned: map[string]time.Time{}}
	var err error
	if a.socket, err = open(at, &cfg); err == nil {
		if err = a.serve(newHandler); err != nil {
			a.socket.close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("acceptor: listen on %v: %w", at, err)
	}
	return a, nil
}

func (a *Acceptor) serve(newHandler func() svc.Handler) (err error) {
	if err := a.cfg.check(); err != nil {
		return err
	}
	a.name = a.socket.netAddr()
	if proxy := a.cfg.Proxy; proxy != nil {
		if proxy.Trusted != nil && a.name.Network() == "unix" {
			return errors.New("a Unix socket's peers have no address for Proxy.Trusted")
		}
		a.cfg.Proxy = new(*proxy) // AcceptOnce reads it later
		a.cfg.Proxy.Trusted = slices.Clone(proxy.Trusted)
	}
	if newHandler == nil && a.cfg.Manual && a.hooks.admitted == nil { // ListenOnce needs its handler
		_, err = a.newService(fixedHandler(svc.BaseHandler{}), hooks{}) // only to check the options
	} else {
		a.service, err = a.newService(newHandler, a.hooks)
	}
	if err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.releaseEngine, err = a.engine.Hold(func() { a.stop(svc.ErrStopped) }); err != nil {
		return err
	}
	if err = a.registerLocked(); err != nil {
		a.closed = true
		a.mu.Unlock() // releaseEngine may stop the engine, which calls back
		a.releaseEngine()
		a.mu.Lock()
	}
	return asStopped(err)
}

// newService returns a service whose connections count as the acceptor's, and report to h.
func (a *Acceptor) newService(newHandler func() svc.Handler, h hooks) (*svc.Service, error) {
	return svc.NewService(a.engine, svc.ServiceConfig{
		NewHandler: newHandler, Conn: a.cfg.Conn, TLS: a.cfg.TLS, FirstRead: a.cfg.FirstRead,
		Proxy: a.proxyConfig(h), Opened: h.opened,
		OpenFailed: func(c *svc.Conn, cause error) {
			if failedAtProxy(cause) {
				a.notAdmitted.Store(c, nil)
			}
			a.openFailed(h, c.RemoteAddr(), cause)
		},
		Closed: func(c *svc.Conn, cause error) {
			if _, found := a.notAdmitted.LoadAndDelete(c); found {
				a.undoAdmission(h.once, cause)
			} else {
				a.connectionEnded(h, cause)
			}
		},
		Tuned: a.socket.optionsInherited, //nolint:staticcheck // it is deprecated for users, and kept for this package
	})
}

// fixedHandler returns a function that returns h, or nil if h is nil.
func fixedHandler(h svc.Handler) func() svc.Handler {
	if h == nil {
		return nil
	}
	return func() svc.Handler { return h }
}

// Addr returns the TCP address that is bound, with its real port. It is zero for
// a Unix socket.
func (a *Acceptor) Addr() inetaddr.Addr { return a.socket.addr }

// Stats returns the acceptor's figures.
func (a *Acceptor) Stats() Stats {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.stats
}

// Suspend leaves new connections in the backlog until Resume. One that is being
// accepted at that moment still opens.
func (a *Acceptor) Suspend() { a.update(func() { a.suspended = true }) }

// Resume undoes Suspend, however often that was called.
func (a *Acceptor) Resume() { a.update(func() { a.suspended = false }) }

// Permit lets an acceptor with [Config.Manual] take n more connections. One that
// is rejected or over the limit does not count.
func (a *Acceptor) Permit(n int) {
	if a.service == nil {
		return
	}
	a.update(func() { a.permits += min(max(n, 0), math.MaxInt-a.permits) })
}

// update runs locked under the lock, and then has the loops watch the listener or not, as
// the new state requires.
func (a *Acceptor) update(locked func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	locked()
	a.updateInterestLocked()
}

func (a *Acceptor) interestLocked() reactor.Mask {
	if a.closed || a.suspended || a.pause != nil || a.cfg.Manual && a.permits == 0 && len(a.oneshots) == 0 {
		return 0
	}
	return reactor.Input
}

func (a *Acceptor) updateInterestLocked() {
	if a.closed {
		return
	}
	if err := a.watch.setInterest(a.interestLocked()); err != nil && a.pause == nil {
		a.pauseLocked() // the kernel is out of memory or watches
	}
}

// File returns a duplicate of the listening socket, which the caller closes. Pass it to
// a new process in [os/exec.Cmd.ExtraFiles] to restart without refusing any connection.
// From then on, closing the acceptor leaves a Unix socket's file in place. After Close,
// the error matches [net.ErrClosed].
//
// Windows has no ExtraFiles, so there the file serves [InheritFile] in the same process.
func (a *Acceptor) File() (*os.File, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	fd, err := -1, net.ErrClosed
	if !a.closed {
		fd, err = sock.Dup(a.socket.fd)
	}
	if err != nil {
		return nil, fmt.Errorf("acceptor: file of %v: %w", a.name, err)
	}
	a.socket.shared, a.socket.file = true, nil
	return os.NewFile(uintptr(fd), a.name.String()), nil
}

// Close stops listening, and the address is free when it returns. Connections go
// on: they are the engine's. Close may be repeated, and always returns nil.
func (a *Acceptor) Close() error {
	a.stop(net.ErrClosed)
	return nil
}

// Done is closed when the acceptor has stopped listening and its connections have ended.
func (a *Acceptor) Done() <-chan struct{} { return a.finished }

// Shutdown is Close, and then waits until the acceptor's connections have ended. It
// does not ask them to, as [svc.Engine.Shutdown] does. If ctx ends first, it returns
// ctx's error and they go on. It may be repeated. On a loop, use Close and Done instead.
func (a *Acceptor) Shutdown(ctx context.Context) error {
	a.stop(net.ErrClosed)
	return waitDone(ctx, a.finished)
}

// checkFinishedLocked wakes Shutdown if the acceptor is closed and has no connections
// left. Call it after each change that could bring that about.
func (a *Acceptor) checkFinishedLocked() {
	if a.closed && !a.validating && a.refusing == 0 && a.stats.Connections == 0 {
		close(a.finished)
	}
}

func (a *Acceptor) stop(cause error) {
	a.mu.Lock()
	if a.closed {
		a.mu.Unlock()
		return
	}
	a.closed, a.closeCause = true, cause
	oneshots := a.oneshots
	a.oneshots = nil
	a.watch.remove()
	if a.pause != nil {
		a.pause.Stop()
	}
	a.socket.close()
	a.checkFinishedLocked()
	a.mu.Unlock()
	for _, o := range oneshots {
		o.fail(cause)
	}
	if a.hooks.stopped != nil {
		a.hooks.stopped(cause)
	}
	a.releaseEngine()
}

// waitDone returns nil once done is closed, even if ctx has ended too.
func waitDone(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
	case <-ctx.Done():
	}
	select {
	case <-done:
		return nil
	default:
		return ctx.Err()
	}
}
