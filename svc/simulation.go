package svc

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/event/loop"
	"github.com/goace/goace/internal/event/timerq"
	"github.com/goace/goace/internal/hook"
	"github.com/goace/goace/internal/svchook"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/reactor"
)

// This file makes the engine of package svctest: one loop that has no descriptor, keeps
// virtual time, and runs a round only when it is asked to.

var (
	errSimulatedFD  = fmt.Errorf("an engine of svctest has no descriptors: %w", errors.ErrUnsupported)
	errSimulatedTLS = fmt.Errorf("an engine of svctest has no TLS: %w", errors.ErrUnsupported)
)

// simulatorHook lets package svctest call the methods of simulator.
type simulatorHook = hook.Hook[simulator] //nolint:unused // package svctest uses it

type simulator struct{}

// Package svctest is the only caller, which a linter that reads this package cannot see.
var _ = simulator.Start

// Start returns a simulation whose timers lie on clock, which must be past zero. Any
// goroutine that brings it work between rounds calls wake, which must not wait.
func (simulator) Start(cfg Config, clock *timerq.Clock, wake func()) (*simulation, error) {
	e, err := newEngine(cfg)
	if err != nil {
		return nil, err
	}
	if cfg.Backend != Auto || cfg.Loops > 1 || cfg.Ring != (proactor.RingConfig{}) || cfg.BusyPoll != 0 {
		return nil, fmt.Errorf("svc: start: Backend, Ring, BusyPoll or several Loops: %w", errors.ErrUnsupported)
	}
	l := newLoop(e)
	s := &simulation{loop: l, backend: simulatedBackend{l, wake}}
	s.events = loop.New(s.backend, loop.Config{Logger: e.logger, PostLimit: cfg.PostLimit, AfterRound: l.endRound, Clock: clock})
	l.core, l.clock = simulatedCore{s.events.Ref(), s.events}, clock
	l.meter.epoch, e.stallThreshold = clock.Now(), 0
	s.events.BeforeRound(l.beginRound)
	e.loops, e.backend, e.simulated = []*Loop{l}, Poll, true
	e.goroutines.Add(1) // stands for the loop's
	return s, nil
}

// A simulation is a simulated engine's loop, for the one goroutine that runs it.
type simulation struct {
	loop    *Loop
	events  *loop.Loop
	backend simulatedBackend
	ended   bool
}

// Engine returns the simulated engine.
func (s *simulation) Engine() *Engine { return s.loop.engine }

// Connect is [Service.Adopt] for a simulated socket.
func (s *simulation) Connect(cfg ServiceConfig, socket svchook.SimulatedSocket, peer inetaddr.Addr) (*Conn, error) {
	if cfg.TLS != nil {
		return nil, errSimulatedTLS
	}
	cfg.Tuned = true // there are no options to set
	service, err := NewService(s.Engine(), cfg)
	if err != nil {
		return nil, err
	}
	l, err := s.Engine().countConn(s.loop)
	if err != nil {
		return nil, err
	}
	t := &simulatedConn{simulated: socket}
	t.transport, t.loop, t.cfg, t.fd, t.peerIP, t.peerPort = t, l, &service.cfg, -1, peer.IP(), peer.Port()
	t.traffic.begin(l.tickNow())
	t.schedule()
	return &t.Conn, nil
}

// NextRound returns an instant no later than that at which a round is due, or timerq.Never.
func (s *simulation) NextRound() time.Duration {
	if s.ended {
		return timerq.Never
	}
	if ready, _ := s.backend.Poll(0); ready > 0 {
		return s.loop.clock.Now()
	}
	return s.events.NextWork()
}

// Round runs one round. Like Loop.run, it ends the loop when the engine has stopped or a
// callback has called runtime.Goexit.
func (s *simulation) Round() {
	goesOn := false
	defer func() {
		if !goesOn && !s.ended {
			s.ended = true
			defer s.Engine().goroutineEnded()
			s.loop.closeRemaining()
		}
	}()
	_, err := s.events.RunOnce(0)
	goesOn = err == nil
}

// simulatedBackend is the [loop.Backend] whose events are those of a loop's simulated sockets.
type simulatedBackend struct {
	loop *Loop
	wake func()
}

func (b simulatedBackend) Poll(time.Duration) (ready int, _ error) {
	for _, c := range b.loop.conns {
		if input, output := c.transport.(*simulatedConn).events(); input || output {
			ready++
		}
	}
	return ready, nil
}

func (b simulatedBackend) Dispatch() (ran int) {
	for _, c := range slices.Clone(b.loop.conns) {
		if c.transport.(*simulatedConn).dispatch() {
			ran++
		}
	}
	return ran
}

func (b simulatedBackend) Interrupt() { b.wake() }
func (b simulatedBackend) Teardown()  {}

// simulatedCore makes a core of a bare event loop.
type simulatedCore struct {
	loop.Ref
	events *loop.Loop
}

func (c simulatedCore) Run(ctx context.Context) error      { return c.events.Run(ctx) }
func (c simulatedCore) Wake()                              { c.events.Wake() }
func (c simulatedCore) Post(f func()) error                { return c.events.Post(f) }
func (c simulatedCore) CancelTimers(h reactor.Handler) int { return c.events.CancelTimers(h) }

func (c simulatedCore) Close() error {
	c.events.Close()
	return nil
}

func (c simulatedCore) AfterFunc(delay time.Duration, f func()) *reactor.Timer {
	return (*reactor.Timer)(c.events.AfterFunc(delay, f))
}

func (c simulatedCore) Schedule(h reactor.Handler, value any, delay, interval time.Duration) (*reactor.Timer, error) {
	t, err := c.events.Schedule(h, value, delay, interval)
	return (*reactor.Timer)(t), err
}
