package reactor

import (
	"os"
	"strings"
	"time"

	"github.com/goace/goace/internal/panics"
	"github.com/goace/goace/internal/sys/poller"
)

// NoFD stands for the descriptor in callbacks that concern none.
const NoFD = -1

// A Handler receives a reactor's events, on the loop. Embed [BaseHandler] and
// define the callbacks that you need.
//
// An error from an I/O callback removes the descriptor's registration; one from
// HandleTimeout cancels all the handler's timers; one from HandleSignal ends
// that subscription. HandleClose then gets the error, as it does a notified
// callback's.
//
// Timers and notifications are found by comparing handlers, so use a pointer to
// a struct that has at least one field.
type Handler interface {
	// HandleInput is called when fd can be read or has a connection to accept.
	HandleInput(fd int) error
	// HandleOutput is called when fd can be written or has finished connecting.
	HandleOutput(fd int) error
	// HandleException is called when fd has urgent data.
	HandleException(fd int) error
	// HandleTimeout is called with the value given to [Reactor.Schedule].
	HandleTimeout(now time.Time, value any) error
	// HandleSignal is called for a signal named in [Reactor.RegisterSignals].
	HandleSignal(sig os.Signal) error
	// HandleClose is the last call of a registration, and the place to close
	// fd. The cause is nil after [Registration.Remove], [ErrClosed] when the
	// reactor closes, and otherwise a callback's error. For timers, signals
	// and notifications fd is [NoFD].
	HandleClose(fd int, cause error)

	embedsBaseHandler()
}

// BaseHandler gives every callback a default, which lets [Handler] grow.
type BaseHandler struct{}

// HandleInput returns [ErrUnhandled]: ignoring readiness would spin the loop.
func (BaseHandler) HandleInput(int) error { return ErrUnhandled }

// HandleOutput returns [ErrUnhandled].
func (BaseHandler) HandleOutput(int) error { return ErrUnhandled }

// HandleException returns [ErrUnhandled].
func (BaseHandler) HandleException(int) error { return ErrUnhandled }

// HandleTimeout returns [ErrUnhandled].
func (BaseHandler) HandleTimeout(time.Time, any) error { return ErrUnhandled }

// HandleSignal returns [ErrUnhandled].
func (BaseHandler) HandleSignal(os.Signal) error { return ErrUnhandled }

// HandleClose does nothing.
func (BaseHandler) HandleClose(int, error) {}

func (BaseHandler) embedsBaseHandler() {}

// PanicError is the cause given to HandleClose after a callback panicked. Its
// field Value holds what was passed to panic, and Stack the stack trace.
type PanicError = panics.Error

// Mask is a set of event kinds.
type Mask uint32

const (
	// Input selects HandleInput.
	Input = Mask(poller.Input)
	// Output selects HandleOutput.
	Output = Mask(poller.Output)
	// Exception selects HandleException.
	Exception = Mask(poller.Exception)
	// EdgeTriggered makes an interest report only changes: the callback must
	// go on until the descriptor would block. It needs epoll.
	EdgeTriggered = Mask(poller.Edge)

	allKinds = Input | Output | Exception
)

// String lists the set's members, as in "input|output".
func (m Mask) String() string {
	var names []string
	for i, name := range []string{"input", "output", "exception", "edge-triggered"} {
		if m&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	if m&^(allKinds|EdgeTriggered) != 0 {
		names = append(names, "unknown")
	}
	if names == nil {
		return "none"
	}
	return strings.Join(names, "|")
}

// call runs the callback for one kind.
func (r *Reactor) call(h Handler, kind Mask, fd int) (err error) {
	defer r.recoverInto(&err)
	switch kind {
	case Input:
		return h.HandleInput(fd)
	case Output:
		return h.HandleOutput(fd)
	default:
		return h.HandleException(fd)
	}
}

func (r *Reactor) callClose(h Handler, fd int, cause error) {
	r.loop.Guard(func() { h.HandleClose(fd, cause) })
}

func (r *Reactor) recoverInto(err *error) {
	if v := recover(); v != nil {
		*err = panics.Report(r.logger, v)
	}
}
