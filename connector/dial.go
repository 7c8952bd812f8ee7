package connector

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

const (
	// maxPending bounds the file descriptors that a name with many addresses can take. A
	// further connect replaces the oldest.
	maxPending = 8
	// backlogRetryDelay is how long to wait before trying again when a Unix listener's
	// backlog is full. No event reports that it has room.
	backlogRetryDelay = 10 * time.Millisecond
)

var errNoAnswer = errors.New("no answer")

// dialState holds an attempt's addresses and its connects in progress. The first socket
// to connect is used, and the others are closed.
type dialState struct {
	ctx       context.Context // the caller's, for a lookup
	targets   []target        // not yet tried
	resolved  bool            // whether the targets come from a host name
	lookingUp bool            // whether that name has yet to give any
	first     inetaddr.Addr   // the first to be tried, which the error names
	pending   []*pendingConnect
	stagger   *reactor.Timer
	failures  error
}

// A pendingConnect is a socket whose non-blocking connect is in progress.
type pendingConnect struct {
	reactor.BaseHandler
	attempt      *Attempt
	target       target
	fd           int
	registration *reactor.Registration
}

// recordFailureLocked adds one address's failure to the attempt's error, whose text
// stays on one line.
func (a *Attempt) recordFailureLocked(addr inetaddr.Addr, err error) {
	d := &a.dial
	if d.resolved {
		err = fmt.Errorf("%v: %w", addr, err)
	}
	if d.failures != nil {
		err = fmt.Errorf("%w; %w", d.failures, err)
	}
	d.failures = err
}

// tryNextLocked starts connecting to the next target. It returns the recorded failures
// if no target is left and no connect is in progress.
func (a *Attempt) tryNextLocked() error {
	d := &a.dial
	for len(d.targets) > 0 {
		if len(d.pending) == maxPending {
			a.abandonConnectLocked(d.pending[0], errNoAnswer)
		}
		t := d.targets[0]
		fd, err := a.connectLocked(t)
		if a.finished {
			return nil
		}
		if t.addr == (inetaddr.Addr{}) && errors.Is(err, syscall.EAGAIN) {
			a.tryLaterLocked(backlogRetryDelay)
			return nil
		}
		d.targets = d.targets[1:]
		var connected bool
		if err == nil {
			// Over loopback the TCP handshake is often complete already.
			if connected, err = isConnected(fd); connected {
				return a.useConnectedLocked(fd, t)
			}
			if err == nil {
				err = a.watchConnectLocked(fd, t)
			}
			if err == nil {
				return nil
			}
			discard(fd)
		}
		if errors.Is(err, reactor.ErrClosed) {
			return svc.ErrStopped
		}
		a.recordFailureLocked(t.addr, err)
	}
	if len(d.pending) == 0 {
		return d.failures
	}
	return nil
}

// isConnected is sock.Connected, but also reports true if the peer has already sent data
// and then a TCP reset. Reading SO_ERROR first would make that a failed connect, and the
// data would be lost.
func isConnected(fd int) (bool, error) {
	if peer := sock.PeerAddr(fd); peer != (inetaddr.Addr{}) && peer != sock.LocalAddr(fd) {
		return true, nil
	}
	if hasInput, err := sock.HasInput(fd); hasInput || err != nil {
		return hasInput, os.NewSyscallError("connect", err)
	}
	return sock.Connected(fd)
}

func (a *Attempt) connectLocked(t target) (int, error) {
	fd, err := sock.NewStreamWith(t.name, a.connector.cfg.Protocol)
	if err != nil {
		return -1, err
	}
	cfg := a.connector.cfg
	if cfg.ReuseAddr {
		err = sock.SetReuseAddr(fd)
	}
	if err == nil && cfg.Control != nil {
		err = a.controlLocked(fd)
	}
	if err == nil && cfg.Local != (inetaddr.Addr{}) && t.addr != (inetaddr.Addr{}) {
		err = sock.BindLocal(fd, cfg.Local, t.addr)
	}
	if err == nil {
		err = sock.Connect(fd, t.name)
	}
	if err != nil {
		sock.Close(fd)
		return -1, err
	}
	return fd, nil
}

// controlLocked calls Config.Control without the lock, as that may be slow or stop the
// engine. Meanwhile the attempt can fail, but cannot otherwise advance: the first step
// registers no socket or retry timer before its last call of this, and the later steps
// all run on one loop.
func (a *Attempt) controlLocked(fd int) error {
	err := func() error {
		a.mu.Unlock()
		defer a.mu.Lock()
		return a.callRecovering(func() error { return a.connector.cfg.Control(fd) })
	}()
	if a.finished {
		return a.err
	}
	return err
}

// watchConnectLocked has the loop report when fd's connect ends, and schedules the next
// target.
func (a *Attempt) watchConnectLocked(fd int, t target) (err error) {
	p := &pendingConnect{attempt: a, target: t, fd: fd}
	if p.registration, err = a.loop.RegisterFD(fd, reactor.Output, p); err != nil {
		return err
	}
	a.dial.pending = append(a.dial.pending, p)
	if len(a.dial.targets) > 0 {
		a.tryLaterLocked(a.connector.cfg.Stagger)
	}
	return nil
}

func (a *Attempt) tryLaterLocked(delay time.Duration) {
	if a.dial.stagger != nil {
		a.dial.stagger.Reset(delay, 0)
		return
	}
	a.dial.stagger = a.loop.AfterFunc(delay, func() {
		a.step(func() error {
			if len(a.dial.targets) == 0 {
				return nil
			}
			return a.tryNextLocked()
		})
	})
}

// HandleOutput checks the outcome of the connect. It uses the file descriptor only under
// the lock and while p is still pending, so that cannot have been closed and its number
// reused.
func (p *pendingConnect) HandleOutput(int) error {
	a := p.attempt
	a.step(func() error {
		if !slices.Contains(a.dial.pending, p) {
			return nil
		}
		switch connected, err := isConnected(p.fd); {
		case connected:
			a.unwatchConnectLocked(p)
			return a.useConnectedLocked(p.fd, p.target)
		case err != nil:
			a.abandonConnectLocked(p, err)
			return a.tryNextLocked()
		}
		return nil
	})
	return nil
}

// HandleClose fails the attempt if its loop has closed, which can happen before the
// engine calls the function given to Hold.
func (p *pendingConnect) HandleClose(_ int, cause error) {
	if errors.Is(cause, reactor.ErrClosed) {
		p.attempt.fail(svc.ErrStopped)
	}
}

func (a *Attempt) unwatchConnectLocked(p *pendingConnect) {
	a.dial.pending = slices.DeleteFunc(a.dial.pending, func(other *pendingConnect) bool { return other == p })
	_ = p.registration.Remove() // fails only if the loop has closed
}

func (a *Attempt) abandonConnectLocked(p *pendingConnect, cause error) {
	a.unwatchConnectLocked(p)
	discard(p.fd)
	a.recordFailureLocked(p.target.addr, cause)
}

// discard closes a socket that will not be used. It may have connected meanwhile, and
// then an orderly close would leave its port in TIME_WAIT.
func discard(fd int) {
	sock.ResetOnClose(fd)
	sock.Close(fd)
}

func (a *Attempt) useConnectedLocked(fd int, t target) error {
	a.stopDialLocked()
	return a.adoptLocked(fd, t.addr)
}

func (a *Attempt) stopDialLocked() {
	d := &a.dial
	for _, p := range d.pending {
		_ = p.registration.Remove() // fails only if the loop has closed
		discard(p.fd)
	}
	if d.stagger != nil {
		d.stagger.Cancel()
	}
	d.targets, d.pending = nil, nil
}
