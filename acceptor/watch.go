package acceptor

import (
	"errors"
	"time"

	"github.com/goace/goace/reactor"
)

// leaderCheckInterval is how often the leader must try to accept in order to stay the leader.
const leaderCheckInterval = 25 * time.Millisecond

// A watch is the listening socket's registration with every loop. Acceptor.mu guards it.
//
// On a quiet socket all the loops wait for a connection, so it does not matter which are
// blocked. The first to see one becomes the leader, and the others stop waiting, so that
// a run of connections wakes only one loop. When the leader has not tried to accept for a
// whole interval, because it is blocked or the socket is quiet, they all wait again.
type watch struct {
	watchers []*watcher
	leader   *watcher    // nil while every loop waits
	active   bool        // the leader has tried to accept since the last check
	check    *time.Timer // runs while there is a leader, unless the engine has one loop
}

// A watcher receives one loop's callbacks for the listening socket.
type watcher struct {
	reactor.BaseHandler
	acceptor     *Acceptor
	registration *reactor.Registration
}

func (w *watcher) HandleInput(int) error {
	for range acceptsPerRound {
		if !w.acceptor.acceptOne(w) {
			break
		}
	}
	return nil
}

func (w *watcher) HandleClose(_ int, cause error) { w.acceptor.stop(asStopped(cause)) }

// registerLocked registers the socket with every loop, or with none.
func (a *Acceptor) registerLocked() (err error) {
	for _, loop := range a.engine.Loops() {
		w := &watcher{acceptor: a}
		if w.registration, err = loop.RegisterFD(a.socket.fd, a.interestLocked(), w); err != nil {
			a.watch.remove()
			return err
		}
		a.watch.watchers = append(a.watch.watchers, w)
	}
	if len(a.watch.watchers) == 1 {
		a.watch.leader = a.watch.watchers[0]
	}
	return nil
}

// leadLocked makes w the leader if there is none, and reports whether it is the leader.
func (a *Acceptor) leadLocked(w *watcher) bool {
	if a.watch.leader == nil {
		a.watch.leader = w
		a.watch.check = time.AfterFunc(leaderCheckInterval, a.checkLeader)
		a.updateInterestLocked()
	}
	if a.watch.leader != w {
		return false
	}
	a.watch.active = true
	return true
}

// checkLeader has every loop wait again if the leader has been inactive. A leader stays
// while it validates a connection, so that calls of Validate do not overlap and a
// permit is not used twice.
func (a *Acceptor) checkLeader() {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case a.closed:
	case a.watch.active || a.validating:
		a.watch.active = false
		a.watch.check.Reset(leaderCheckInterval)
	default:
		a.watch.leader = nil
		a.updateInterestLocked()
	}
}

// setInterest gives interest to the leader alone, or to every loop if there is none.
func (w *watch) setInterest(interest reactor.Mask) (err error) {
	for _, each := range w.watchers {
		wanted := interest
		if w.leader != nil && w.leader != each {
			wanted = 0
		}
		err = errors.Join(err, each.registration.SetInterest(wanted))
	}
	return err
}

// remove ends every registration. It does not wait for the loops.
func (w *watch) remove() {
	for _, each := range w.watchers {
		_ = each.registration.Remove() // fails only if the loop has removed it
	}
	if w.check != nil {
		w.check.Stop()
	}
}
