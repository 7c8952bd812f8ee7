package svc

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/goace/goace/internal/event/loop"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/reactor"
)

// StartOn returns an engine that works on event loops of the caller's, usually one, and
// starts none. The caller runs them with Run or RunOnce, and every callback of a
// connection, acceptor, connector or UDP server then runs on that goroutine, between the
// loop's other callbacks. So with one loop they can all share state without a lock. Only a
// resolver and the callbacks of a tls.Config run elsewhere. On io_uring each round costs
// two thread switches, as the ring needs its own thread.
//
// The loops must have the same back end. cfg must leave at zero what they decide:
// Backend, Loops, Ring, PostLimit and BusyPoll. On io_uring each connection takes up to two
// operations of the proactor's OpLimit, and the engine one more.
//
// Stopping the engine leaves the loops running, and makes progress only while they run;
// [Engine.Done] says when it is over. Closing a loop closes the engine, and every connection
// with [ErrStopped]. The goroutine that runs a loop must not make a call that waits for it:
// the package's documentation lists those.
func StartOn[L *reactor.Reactor | *proactor.Proactor](cfg Config, loops ...L) (*Engine, error) {
	e, err := newEngine(cfg)
	switch {
	case err != nil:
		return nil, err
	case len(loops) == 0:
		return nil, errors.New("svc: start: no event loop")
	case cfg.Backend != Auto || cfg.Loops != 0 || cfg.Ring != proactor.RingConfig{} || cfg.PostLimit != 0 || cfg.BusyPoll != 0:
		return nil, errors.New("svc: start: Backend, Loops, Ring, PostLimit and BusyPoll belong to the caller's event loop")
	}
	for i := 0; i < len(loops) && err == nil; i++ {
		if loops[i] == nil {
			err = errors.New("nil event loop")
		} else if slices.Contains(loops[:i], loops[i]) {
			err = errors.New("an event loop is given twice")
		} else {
			err = e.addHostedLoop(any(loops[i]).(core))
		}
	}
	e.goroutines.Add(1) // so that done cannot be closed before every loop has joined
	defer e.goroutineEnded()
	// The list of loops is complete by now, so a loop that is running may look at it.
	for _, l := range e.loops {
		e.goroutines.Add(1)
		if joinErr := l.host.loop.AddGuest(l.host); joinErr != nil {
			l.host.AfterClose()
			err = joinErr
		}
	}
	if err != nil {
		e.stop(stopped)
		return nil, fmt.Errorf("svc: start: %w", err)
	}
	return e, nil
}

func (e *Engine) addHostedLoop(user core) error {
	l := newLoop(e)
	h := &host{guest: l, loop: loop.Of(user), registrations: map[*hostedHandler]struct{}{}}
	l.host, l.core = h, user
	var backend Backend
	switch user := user.(type) {
	case *reactor.Reactor:
		backend = l.onReactor(user)
	case *proactor.Proactor:
		if emulating := h.loop.Backend().(interface{ Reactor() *reactor.Reactor }).Reactor(); emulating != nil {
			backend = l.onReactor(emulating)
		} else if err := l.onRing(user); err != nil {
			return err
		} else {
			backend = URing
		}
		e.fallback = user.Fallback()
	}
	if e.loops = append(e.loops, l); len(e.loops) > 1 && backend != e.backend {
		return fmt.Errorf("the event loops have different back ends, %v and %v", e.backend, backend)
	}
	e.backend = backend
	return nil
}

// A host ties a Loop to an event loop of the user's. An engine's own loop is closed when
// it ends, which refuses posts, ends registrations and drops timers. The user's goes on, so
// the host does those three things for what came through the Loop's methods.
type host struct {
	guest *Loop
	loop  *loop.Loop

	// mu is taken before the locks of the user's loop.
	mu            sync.Mutex
	ended         bool
	registrations map[*hostedHandler]struct{} // that have yet to get HandleClose

	// The loop's own.
	postsDone, left bool
}

// BeginRound implements [loop.Guest].
func (h *host) BeginRound() { h.guest.beginRound() }

// EndRound implements [loop.Guest].
func (h *host) EndRound() (worked bool) {
	l := h.guest
	worked = l.awake.Load()
	if l.endRound(); !h.postsDone {
		return worked
	}
	// Under io_uring the proactor needs another round to close the nested descriptor.
	if l.closeNested(); h.unregistered() && (l.nested == nil || l.nestedEnded) {
		h.leave()
	}
	return worked
}

// Interrupted implements [loop.Guest].
func (h *host) Interrupted() {
	h.guest.engine.stop(stopped)
	h.guest.rescheduleAll()
}

// BeforeClose implements [loop.Guest]. A connection that it leaves has a write in flight.
func (h *host) BeforeClose() {
	l := h.guest
	l.engine.stop(stopped)
	defer l.retainDescriptors()
	l.rescheduleAll()
	l.endRound()
	l.closeNested()
}

// AfterClose implements [loop.Guest].
func (h *host) AfterClose() {
	defer h.leave()
	h.end()
	h.guest.closeConnections()
}

// end is called on the loop when the engine has stopped and the Loop has no connections.
func (h *host) end() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.ended {
		return
	}
	h.ended = true
	for r := range h.registrations {
		r.endedByEngine = r.registration.Remove() == nil
	}
	h.guest.core.CancelTimers(hostedTimers{host: h})
	// This fails only if the loop is closing, and AfterClose then follows.
	_ = h.loop.PostUnlimited(loop.Func(func() { h.postsDone = true }))
}

func (h *host) unregistered() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.registrations) == 0
}

func (h *host) leave() {
	if h.left {
		return
	}
	h.left = true
	h.loop.RemoveGuest(h)
	h.guest.watchdog.stop()
	if t := h.guest.stallTimer; t != nil {
		t.Cancel()
	}
	h.guest.closeNested()
	h.guest.engine.goroutineEnded()
}

func (h *host) post(f func()) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.ended {
		return reactor.ErrClosed
	}
	return h.loop.Post(f)
}

func (h *host) afterFunc(delay time.Duration, f func()) *reactor.Timer {
	h.mu.Lock()
	defer h.mu.Unlock()
	t, err := h.guest.core.Schedule(hostedTimers{host: h}, f, delay, 0)
	if err != nil {
		return h.guest.core.AfterFunc(delay, f) // the loop is closed, so this never fires
	}
	if h.ended {
		t.Cancel()
	}
	return t
}

// hostedTimers owns the timers of [Loop.AfterFunc], so that they can end with the engine.
type hostedTimers struct {
	reactor.BaseHandler
	host *host
}

func (t hostedTimers) HandleTimeout(_ time.Time, f any) error {
	if t.host.ended { // only the loop changes it
		return reactor.ErrClosed // an error cancels a timer that has been reset since
	}
	t.host.loop.Guard(f.(func())) // a panic must not cancel the other timers
	return nil
}

func (h *host) registerFD(fd int, interest reactor.Mask, handler reactor.Handler) (_ *reactor.Registration, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.ended {
		return nil, fmt.Errorf("reactor: register descriptor %d: %w", fd, reactor.ErrClosed)
	}
	if handler == nil {
		return h.guest.reactor.RegisterFD(fd, interest, nil) // for its error
	}
	r := &hostedHandler{Handler: handler, host: h}
	if r.registration, err = h.guest.reactor.RegisterFD(fd, interest, r); err == nil {
		h.registrations[r] = struct{}{}
	}
	return r.registration, err
}

// A hostedHandler lets a host know when a registration has ended. It also reports each
// callback as the guest's work, because a proactor that emulates does not count it, and
// its RunOnce would go on waiting.
type hostedHandler struct {
	reactor.Handler
	host          *host
	registration  *reactor.Registration
	endedByEngine bool
}

func (r *hostedHandler) HandleInput(fd int) error {
	r.host.guest.beginIO()
	return r.Handler.HandleInput(fd)
}

func (r *hostedHandler) HandleOutput(fd int) error {
	r.host.guest.beginIO()
	return r.Handler.HandleOutput(fd)
}

func (r *hostedHandler) HandleException(fd int) error {
	r.host.guest.beginIO()
	return r.Handler.HandleException(fd)
}

func (r *hostedHandler) HandleClose(fd int, cause error) {
	r.host.guest.markAwake()
	r.host.mu.Lock()
	delete(r.host.registrations, r)
	r.host.mu.Unlock()
	if r.endedByEngine {
		cause = reactor.ErrClosed
	}
	r.Handler.HandleClose(fd, cause)
}
