package acceptor

import (
	"errors"
	"os"
	"syscall"
	"time"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/panics"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

const (
	// acceptsPerRound bounds the accepts for one readiness event, so that a flood of new
	// connections cannot starve the loop's existing ones.
	acceptsPerRound = 64

	minPause, maxPause = 5 * time.Millisecond, time.Second
	warningInterval    = time.Minute
)

// asStopped turns the error of a closed loop into svc.ErrStopped, since users see only
// the engine.
func asStopped(err error) error {
	if errors.Is(err, reactor.ErrClosed) {
		return svc.ErrStopped
	}
	return err
}

// acceptOne reports whether more connections may be waiting.
func (a *Acceptor) acceptOne(w *watcher) bool {
	fd, peer, once, err := a.accept(w)
	switch {
	case err == nil:
		a.admit(fd, peer, once)
	case sock.ShouldRetry(err):
		return false
	case sock.IsAbortedAccept(err):
	case errors.Is(err, syscall.EINVAL):
		a.warn("listener has been shut down", "error", err)
		a.stop(os.NewSyscallError("accept", err))
		return false
	default:
		a.update(func() {
			a.stats.Failures++
			a.pauseLocked()
		})
		a.warn("cannot accept connections for now", "error", err)
		return false
	}
	return true
}

// accept makes the system call. It holds the lock, so that Close cannot free the file
// descriptor, and another goroutine reuse its number, during the call. once is the
// AcceptOnce that the connection is for, if any.
func (a *Acceptor) accept(w *watcher) (fd int, peer inetaddr.Addr, once *Oneshot, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.interestLocked() == 0 || !a.leadLocked(w) {
		return -1, peer, nil, syscall.EAGAIN
	}
	if a.socket.shared {
		// All duplicates of a file descriptor share O_NONBLOCK, so another process may
		// have cleared it.
		if err := sock.SetNonblocking(a.socket.fd); err != nil {
			return -1, peer, nil, err
		}
	}
	if fd, peer, err = sock.Accept(a.socket.fd, a.socket.shared); err == nil {
		a.backOff, a.validating = 0, true
		once = a.takeOneshotLocked()
	}
	return fd, peer, once, err
}

// admit gives a new connection to the engine, or closes it with a TCP reset if Validate
// rejects it or ConnLimit is reached.
func (a *Acceptor) admit(fd int, peer inetaddr.Addr, once *Oneshot) {
	valid := a.cfg.Validate == nil || a.cfg.Proxy != nil || a.validate(sock.LocalAddr(fd), peer)
	if refusal := a.countAccepted(valid, once); refusal != nil {
		sock.ResetOnClose(fd)
		sock.Close(fd)
		if valid {
			a.warn("refusing connections at the limit", "limit", a.cfg.ConnLimit)
		}
		if once != nil {
			a.returnOneshot(once)
		}
		a.reportRefusal(peer, refusal)
		return
	}
	service, h := a.service, a.hooks
	if once != nil {
		service, h = once.service, hooks{connClosed: once.connClosed}
	}
	c, err := service.Adopt(fd, peer)
	switch {
	case err != nil:
		a.openFailed(h, peer, err)
		a.connectionEnded(h, err)
	case a.cfg.Proxy == nil && h.admitted != nil:
		h.admitted(a, c)
	case h.adopted != nil:
		h.adopted(c)
	}
}

func (a *Acceptor) validate(local, peer inetaddr.Addr) bool {
	defer a.containPanic(peer)
	return a.cfg.Validate(local, peer)
}

// containPanic logs a panic in a user's function. Call it with defer.
func (a *Acceptor) containPanic(peer inetaddr.Addr) {
	if v := recover(); v != nil {
		_ = panics.Report(a.engine.Logger(), v, "listener", a.name.String(), "peer", peer)
	}
}

// countAccepted records a new connection in the statistics and permits. If it may not
// stay, the result says why, and the caller must call reportRefusal.
func (a *Acceptor) countAccepted(valid bool, once *Oneshot) (refusal error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.validating = false
	switch {
	case !valid:
		a.stats.Rejected++
		a.refusing++
		return ErrRejected
	case a.stats.Connections >= int64(a.cfg.ConnLimit):
		a.stats.OverLimit++
		a.refusing++
		return ErrConnLimit
	}
	a.stats.Connections++
	a.stats.Accepted++
	if a.cfg.Manual && once == nil {
		a.permits--
		a.updateInterestLocked()
	}
	return nil
}

func (a *Acceptor) connectionEnded(h hooks, cause error) {
	a.mu.Lock()
	a.stats.Connections--
	a.checkFinishedLocked()
	if a.pause != nil && !a.closed && a.backOff > minPause {
		a.backOff = minPause // a descriptor is about to be free
		a.pause.Reset(minPause)
	}
	a.mu.Unlock()
	if h.connClosed != nil {
		h.connClosed(cause)
	}
}

// pauseLocked stops watching the listener until a back-off timer fires. After a failed
// accept it stays readable, so the loop would otherwise spin.
func (a *Acceptor) pauseLocked() {
	if a.closed || a.pause != nil {
		return
	}
	a.backOff = min(max(2*a.backOff, minPause), maxPause)
	// The timer is the runtime's, because any loop may be blocked.
	var pause *time.Timer
	pause = time.AfterFunc(a.backOff, func() {
		a.update(func() {
			if a.pause == pause { // a Reset can make the timer of an earlier pause fire again
				a.pause = nil
			}
		})
	})
	a.pause = pause
}

// warn logs each distinct message at most once in warningInterval.
func (a *Acceptor) warn(message string, attrs ...any) {
	a.mu.Lock()
	last, ok := a.warned[message]
	due := !ok || time.Since(last) >= warningInterval
	if due {
		a.warned[message] = time.Now()
	}
	a.mu.Unlock()
	if due {
		a.engine.Logger().Warn(message, append(attrs, "listener", a.name.String())...)
	}
}
