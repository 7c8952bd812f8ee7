package acceptor

import (
	"errors"
	"fmt"
	"io"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/svc"
)

// Causes that [Config.OpenFailed] may be given, wrapped.
var (
	// ErrRejected means that [Config.Validate] returned false or panicked.
	ErrRejected = errors.New("rejected by Config.Validate")
	// ErrConnLimit means that the acceptor had [Config.ConnLimit] connections.
	ErrConnLimit = errors.New("acceptor is at its connection limit")
)

var errPeerLeft = fmt.Errorf("peer left before the connection opened: %w", io.EOF)

// openFailed counts and reports a connection that was admitted, and got no handler. The
// engine gives a nil cause for a peer that just left.
func (a *Acceptor) openFailed(h hooks, peer inetaddr.Addr, cause error) {
	if h.openFailed != nil {
		h.openFailed()
	}
	a.mu.Lock()
	if !failedAtProxy(cause) { // which undoAdmission counts
		a.stats.OpenFailures++
	}
	if errors.Is(cause, svc.ErrAborted) && errors.Is(a.closeCause, svc.ErrStopped) {
		cause = svc.ErrStopped // a Oneshot heard of the stop, and aborted the connection before the engine did
	}
	a.mu.Unlock()
	if cause == nil {
		cause = errPeerLeft
	}
	a.callOpenFailed(peer, cause)
}

// reportRefusal reports a connection that countAccepted turned down.
func (a *Acceptor) reportRefusal(peer inetaddr.Addr, cause error) {
	defer func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.refusing--
		a.checkFinishedLocked()
	}()
	a.callOpenFailed(peer, cause)
}

func (a *Acceptor) callOpenFailed(peer inetaddr.Addr, cause error) {
	if a.cfg.OpenFailed != nil {
		defer a.containPanic(peer)
		a.cfg.OpenFailed(peer, cause)
	}
}
