package connector

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

const (
	// maxRacers bounds the descriptors that a name with many addresses can take.
	// One more takes the place of the oldest.
	maxRacers = 8
	// fullPause is how long to wait when a Unix listener's backlog is full, the
	// end of which no event reports.
	fullPause = 10 * time.Millisecond
)

var errNoAnswer = errors.New("no answer")

// A race is the sockets of an attempt, of which the first to connect wins.
type race struct {
	ctx      context.Context // the caller's, for a lookup
	targets  []target        // not yet tried
	resolved bool            // they come from a name
	racers   []*racer
	stagger  *reactor.Timer
	failures error
}

type racer struct {
	reactor.BaseHandler
	attempt      *Attempt
	target       target
	fd           int
	registration *reactor.Registration
}

// noteLocked keeps every address's failure, on one line.
func (a *Attempt) noteLocked(addr inetaddr.Addr, err error) {
	r := &a.race
	if r.resolved {
		err = fmt.Errorf("%v: %w", addr, err)
	}
	if r.failures != nil {
		err = fmt.Errorf("%w; %w", r.failures, err)
	}
	r.failures = err
}

// tryNextLocked starts on the next target, and fails if nothing is left to hope for.
func (a *Attempt) tryNextLocked() error {
	r := &a.race
	for len(r.targets) > 0 {
		if len(r.racers) == maxRacers {
			a.dropLocked(r.racers[0], errNoAnswer)
		}
		t := r.targets[0]
		fd, err := a.connectLocked(t)
		if a.settled {
			return nil
		}
		if t.addr == (inetaddr.Addr{}) && errors.Is(err, syscall.EAGAIN) {
			a.tryLaterLocked(fullPause)
			return nil
		}
		r.targets = r.targets[1:]
		var connected bool
		if err == nil {
			// On one machine the handshake is often over already.
			if connected, err = isConnected(fd); connected {
				return a.winLocked(fd, t)
			}
			if err == nil {
				err = a.enterLocked(fd, t)
			}
			if err == nil {
				return nil
			}
			sock.Close(fd)
		}
		if errors.Is(err, reactor.ErrClosed) {
			return svc.ErrStopped
		}
		a.noteLocked(t.addr, err)
	}
	if len(r.racers) == 0 {
		return r.failures
	}
	return nil
}

// isConnected counts a peer that has answered and reset already as connected. Asking
// for the socket's error first would lose that answer.
func isConnected(fd int) (bool, error) {
	if peer := sock.PeerAddr(fd); peer != (inetaddr.Addr{}) && peer != sock.LocalAddr(fd) || sock.HasInput(fd) {
		return true, nil
	}
	return sock.Connected(fd)
}

func (a *Attempt) connectLocked(t target) (int, error) {
	fd, err := sock.NewStream(t.name)
	if err != nil {
		return -1, err
	}
	cfg := &a.connector.cfg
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

// controlLocked lets go of the lock, as the hook may be slow or stop the engine. Only
// a failure can come meanwhile: the first step starts no event before its end, and
// the later ones all run on one loop.
func (a *Attempt) controlLocked(fd int) error {
	err := func() error {
		a.mu.Unlock()
		defer a.mu.Lock()
		return a.guard(func() error { return a.connector.cfg.Control(fd) })
	}()
	if a.settled {
		return a.err
	}
	return err
}

func (a *Attempt) enterLocked(fd int, t target) (err error) {
	entrant := &racer{attempt: a, target: t, fd: fd}
	if entrant.registration, err = a.loop.RegisterFD(fd, reactor.Output, entrant); err != nil {
		return err
	}
	a.race.racers = append(a.race.racers, entrant)
	if len(a.race.targets) > 0 {
		a.tryLaterLocked(a.connector.cfg.Stagger)
	}
	return nil
}

func (a *Attempt) tryLaterLocked(delay time.Duration) {
	if a.race.stagger != nil {
		a.race.stagger.Reset(delay, 0)
		return
	}
	a.race.stagger = a.loop.AfterFunc(delay, func() {
		a.step(func() error {
			if len(a.race.targets) == 0 {
				return nil
			}
			return a.tryNextLocked()
		})
	})
}

// HandleOutput uses the descriptor only while the race has it, under the lock
// that closing takes, so the number cannot have been reused.
func (r *racer) HandleOutput(int) error {
	a := r.attempt
	a.step(func() error {
		if !slices.Contains(a.race.racers, r) {
			return nil
		}
		switch connected, err := isConnected(r.fd); {
		case connected:
			a.withdrawLocked(r)
			return a.winLocked(r.fd, r.target)
		case err != nil:
			a.dropLocked(r, err)
			return a.tryNextLocked()
		}
		return nil
	})
	return nil
}

// HandleClose ends the attempt with its loop, which may be before the engine says so.
func (r *racer) HandleClose(_ int, cause error) {
	if errors.Is(cause, reactor.ErrClosed) {
		r.attempt.fail(svc.ErrStopped)
	}
}

func (a *Attempt) withdrawLocked(r *racer) {
	a.race.racers = slices.DeleteFunc(a.race.racers, func(other *racer) bool { return other == r })
	_ = r.registration.Remove() // fails only if the loop has closed
}

func (a *Attempt) dropLocked(r *racer, cause error) {
	a.withdrawLocked(r)
	sock.Close(r.fd)
	a.noteLocked(r.target.addr, cause)
}

func (a *Attempt) winLocked(fd int, t target) error {
	a.stopRaceLocked()
	return a.handOverLocked(fd, t.addr)
}

func (a *Attempt) stopRaceLocked() {
	r := &a.race
	for _, loser := range r.racers {
		_ = loser.registration.Remove() // fails only if the loop has closed
		sock.Close(loser.fd)
	}
	if r.stagger != nil {
		r.stagger.Cancel()
	}
	r.targets, r.racers = nil, nil
}
