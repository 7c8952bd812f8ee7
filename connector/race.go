package connector

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sock"
	"github.com/goace/goace/reactor"
)

const (
	// maxRacers bounds the descriptors that a name with many addresses can take.
	maxRacers = 8
	// fullPause is how long to wait when a Unix listener's backlog is full, the
	// end of which no event reports.
	fullPause = 10 * time.Millisecond
)

// A race is the sockets of an attempt, of which the first to connect wins.
type race struct {
	ctx      context.Context // the caller's, for a lookup
	targets  []target        // not yet tried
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

// note keeps every address's failure, on one line.
func (r *race) note(addr inetaddr.Addr, err error) {
	if r.failures == nil {
		r.failures = err
	} else {
		r.failures = fmt.Errorf("%w; then %v: %w", r.failures, addr, err)
	}
}

// tryNextLocked starts on the next target, and fails if nothing is left to hope for.
func (a *Attempt) tryNextLocked() error {
	r := &a.race
	for len(r.targets) > 0 && len(r.racers) < maxRacers {
		t := r.targets[0]
		fd, err := a.connect(t)
		if t.addr == (inetaddr.Addr{}) && errors.Is(err, syscall.EAGAIN) {
			a.tryLaterLocked(fullPause)
			return nil
		}
		r.targets = r.targets[1:]
		var connected bool
		if err == nil {
			// On one machine the handshake is often over already.
			if connected, err = sock.Connected(fd); connected {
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
		r.note(t.addr, err)
	}
	if len(r.racers) == 0 {
		return r.failures
	}
	return nil
}

func (a *Attempt) connect(t target) (int, error) {
	fd, err := sock.NewStream(t.name)
	if err != nil {
		return -1, err
	}
	cfg := &a.connector.cfg
	if cfg.ReuseAddr {
		err = sock.SetReuseAddr(fd)
	}
	if err == nil && cfg.Control != nil {
		err = a.guard(func() error { return cfg.Control(fd) })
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

func (a *Attempt) enterLocked(fd int, t target) (err error) {
	entrant := &racer{attempt: a, target: t, fd: fd}
	if entrant.registration, err = a.loop.Register(fd, reactor.Output, entrant); err != nil {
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
		place := slices.Index(a.race.racers, r)
		if place < 0 {
			return nil
		}
		connected, err := sock.Connected(r.fd)
		if !connected && err == nil {
			return nil
		}
		a.race.racers = slices.Delete(a.race.racers, place, place+1)
		_ = r.registration.Remove() // fails only if the loop has closed
		if connected {
			return a.winLocked(r.fd, r.target)
		}
		sock.Close(r.fd)
		a.race.note(r.target.addr, err)
		return a.tryNextLocked()
	})
	return nil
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
