package reactor

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/goace/goace/internal/event/loop"
)

// signalBacklog is how many signals wait for a busy loop; os/signal drops the rest.
const signalBacklog = 64

type subscription struct {
	reactor   *Reactor
	handler   Handler
	arrived   chan os.Signal
	quit      chan struct{}
	stopped   atomic.Bool
	forwarder sync.WaitGroup
}

// RegisterSignals calls h.HandleSignal on the loop for each of the signals,
// through [os/signal], until stop is called. Stop may be repeated, and does not
// lead to HandleClose. Windows has only [os.Interrupt] and [syscall.SIGTERM]; any
// other signal is an error there that matches [errors.ErrUnsupported].
func (r *Reactor) RegisterSignals(h Handler, signals ...os.Signal) (stop func(), err error) {
	if h == nil || len(signals) == 0 {
		return nil, errors.New("reactor: register signals: nil handler or no signals")
	}
	for _, sig := range signals {
		// os/signal would ignore these silently.
		if number, ok := sig.(syscall.Signal); !ok || number <= 0 || sig == os.Kill {
			return nil, fmt.Errorf("reactor: register signals: %v cannot be caught", sig)
		}
		if runtime.GOOS == "windows" && sig != os.Interrupt && sig != syscall.SIGTERM {
			return nil, fmt.Errorf("reactor: register signals: Windows never sends %v: %w", sig, errors.ErrUnsupported)
		}
	}
	s := &subscription{reactor: r, handler: h, arrived: make(chan os.Signal, signalBacklog), quit: make(chan struct{})}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil, fmt.Errorf("reactor: register signals: %w", ErrClosed)
	}
	r.signals[s] = struct{}{}
	signal.Notify(s.arrived, signals...)
	s.forwarder.Go(s.forward)
	return func() { s.stop() }, nil
}

// forward posts each signal to the loop. It waits until one has been handled before
// it posts the next, so it needs no post limit.
func (s *subscription) forward() {
	source, handled := s.arrived, make(chan struct{}, 1)
	for {
		select {
		case <-s.quit:
			return
		case <-handled:
			source = s.arrived
		case sig := <-source:
			source = nil
			_ = s.reactor.loop.PostUnlimited(loop.Func(func() { // fails only after Close, which also closes quit
				handled <- struct{}{}
				if err := s.deliver(sig); err != nil {
					s.end(err)
				}
			}))
		}
	}
}

func (s *subscription) deliver(sig os.Signal) (err error) {
	if s.stopped.Load() {
		return nil
	}
	defer s.reactor.recoverInto(&err)
	return s.handler.HandleSignal(sig)
}

func (s *subscription) end(cause error) {
	if s.stop() {
		s.reactor.callClose(s.handler, NoFD, cause)
	}
}

// stop reports whether this call was the one that ended the subscription.
func (s *subscription) stop() bool {
	if s.stopped.Swap(true) {
		return false
	}
	signal.Stop(s.arrived)
	close(s.quit)
	s.forwarder.Wait()
	s.reactor.mu.Lock()
	defer s.reactor.mu.Unlock()
	delete(s.reactor.signals, s)
	return true
}
