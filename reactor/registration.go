package reactor

import (
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"

	"github.com/goace/goace/internal/sys/poller"
)

// A Registration ties a file descriptor to its handler. Unlike a descriptor's
// number it is never reused, so a late call cannot disturb a newer one.
//
// A change made on the loop holds at once. After a change from elsewhere, one
// callback that was already starting may still run.
type Registration struct {
	reactor *Reactor
	handler Handler
	fd      int32
	watched atomic.Uint32 // the Mask that the poller has; written under reactor.mu

	// Guarded by reactor.mu.
	interest           Mask
	suspended, removed bool
}

type removal struct {
	*Registration
	cause error
}

// Register calls h whenever source, such as a socket or an [os.File] that is a
// pipe or terminal, is ready for something in interest. The reactor neither
// reads nor closes it: keep it open until HandleClose, or until a Remove that
// is made on the loop or while the loop is not running.
//
// On Windows a pipe or terminal is an error that matches [errors.ErrUnsupported].
func (r *Reactor) Register(source syscall.Conn, interest Mask, h Handler) (reg *Registration, err error) {
	if source == nil || h == nil {
		return nil, errors.New("reactor: register: nil source or handler")
	}
	raw, rawErr := source.SyscallConn()
	if rawErr == nil {
		rawErr = raw.Control(func(fd uintptr) { reg, err = r.RegisterFD(int(fd), interest, sourceHandler{h, source}) })
	}
	if rawErr != nil {
		return nil, fmt.Errorf("reactor: register: %w", rawErr)
	}
	return reg, err
}

// A sourceHandler holds a reference to the registered source. Without one, the
// garbage collector could close the source's file descriptor.
type sourceHandler struct {
	Handler
	source syscall.Conn
}

// RegisterFD is Register for a bare descriptor.
func (r *Reactor) RegisterFD(fd int, interest Mask, h Handler) (*Registration, error) {
	reg := &Registration{reactor: r, handler: h, fd: int32(fd)}
	r.mu.Lock()
	defer r.mu.Unlock()
	var err error
	switch {
	case r.closed:
		err = ErrClosed
	case h == nil:
		err = errors.New("nil handler")
	case fd < 0 || fd != int(reg.fd):
		err = syscall.EBADF
	case fd < len(r.registrations) && r.registrations[fd] != nil:
		err = ErrRegistered
	case interest&allKinds == 0:
		// With no interest the poller would never see the file descriptor. Watch it
		// briefly, so that a bad one is refused now.
		if err = reg.setLocked(Exception, false); err == nil {
			err = reg.setLocked(interest, false)
		}
	default:
		err = reg.setLocked(interest, false)
	}
	if err != nil {
		_ = reg.setLocked(0, false)
		return nil, fmt.Errorf("reactor: register descriptor %d: %w", fd, err)
	}
	if missing := fd + 1 - len(r.registrations); missing > 0 {
		r.registrations = append(r.registrations, make([]*Registration, missing)...)
	}
	r.registrations[fd] = reg
	return reg, nil
}

// FD returns the registered descriptor.
func (g *Registration) FD() int { return int(g.fd) }

// Interest returns the kinds that the handler has asked for.
func (g *Registration) Interest() Mask {
	g.reactor.mu.Lock()
	defer g.reactor.mu.Unlock()
	return g.interest
}

// SetInterest replaces the kinds that the handler is called for. With none the
// descriptor stays registered and not even a hang-up is reported.
func (g *Registration) SetInterest(interest Mask) error {
	return g.change("set interest of", func() error { return g.setLocked(interest, g.suspended) })
}

// Suspend stops the callbacks until Resume, and keeps the interest.
func (g *Registration) Suspend() error {
	return g.change("suspend", func() error { return g.setLocked(g.interest, true) })
}

// Resume undoes Suspend, however often that was called.
func (g *Registration) Resume() error {
	return g.change("resume", func() error { return g.setLocked(g.interest, false) })
}

// Remove ends the registration, after which the descriptor may be registered
// again. HandleClose follows on the loop, never inside Remove.
func (g *Registration) Remove() error {
	err := g.change("remove", func() error {
		g.removeLocked(nil)
		return nil
	})
	if err == nil {
		g.reactor.loop.WakeIfAsleep()
	}
	return err
}

func (g *Registration) change(op string, applyLocked func() error) error {
	g.reactor.mu.Lock()
	defer g.reactor.mu.Unlock()
	err := ErrRemoved
	if !g.removed {
		err = applyLocked()
	}
	if err != nil {
		return fmt.Errorf("reactor: %s descriptor %d: %w", op, g.fd, err)
	}
	return nil
}

// setLocked records the new state and passes it to the poller. A file descriptor
// with nothing to watch is removed from the poller, because the kernel would
// otherwise report its hang-up in every round.
func (g *Registration) setLocked(interest Mask, suspended bool) error {
	if interest&^(allKinds|EdgeTriggered) != 0 {
		return fmt.Errorf("invalid interest %#x", uint32(interest))
	}
	if interest&EdgeTriggered != 0 && g.reactor.backend == Poll {
		return poller.ErrNoEdges // the poller would refuse a suspended one only at Resume
	}
	watch := interest
	if suspended || interest&allKinds == 0 {
		watch = 0
	}
	if old := Mask(g.watched.Load()); old != watch {
		if err := g.reactor.poller.Set(int(g.fd), poller.Mask(old), poller.Mask(watch)); err != nil {
			return err
		}
		g.watched.Store(uint32(watch))
	}
	g.interest, g.suspended = interest, suspended
	return nil
}

func (g *Registration) removeLocked(cause error) {
	if g.removed {
		return
	}
	r := g.reactor
	_ = g.setLocked(0, false) // fails only if the descriptor is already closed
	g.watched.Store(0)
	g.removed = true
	r.registrations[g.fd] = nil
	r.removed = append(r.removed, removal{g, cause})
	r.removals.Add(1)
}
