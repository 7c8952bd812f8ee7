package reactor

import (
	"fmt"

	"github.com/goace/goace/internal/event/loop"
)

// Post queues f to run on the loop. It never waits, so the loop may post to
// itself. A function that was accepted runs, during Close at the latest. The
// errors are [ErrClosed] and [ErrPostLimit].
func (r *Reactor) Post(f func()) error {
	if err := r.loop.Post(f); err != nil {
		return fmt.Errorf("reactor: post: %w", err)
	}
	return nil
}

// Notify queues a call of h's callback for each kind in kinds, with [NoFD]. The
// handler need not be registered. Notifications keep their order among posted
// functions, are never merged, and fail as Post does.
func (r *Reactor) Notify(h Handler, kinds Mask) error { return r.Notifier(h, kinds).Notify() }

// A Notifier is a notification that can be sent many times without allocating.
// Given to a msgqueue as its notification strategy, it has the handler called
// after each enqueue, like ACE_Reactor_Notification_Strategy.
type Notifier struct {
	reactor *Reactor
	handler Handler
	kinds   Mask
	invalid error
}

// Notifier returns the notification that Notify(h, kinds) would send.
func (r *Reactor) Notifier(h Handler, kinds Mask) *Notifier {
	n := &Notifier{r, h, kinds, loop.CheckHandler(h)}
	if kinds == 0 || kinds&^allKinds != 0 {
		n.invalid = fmt.Errorf("invalid kinds: %v", kinds)
	}
	return n
}

// Notify queues the notification, and never waits.
func (n *Notifier) Notify() error {
	err := n.invalid
	if err == nil {
		err = n.reactor.loop.PostJob((*notification)(n))
	}
	if err != nil {
		return fmt.Errorf("reactor: notify: %w", err)
	}
	return nil
}

// Purge clears kinds from h's waiting notifications, or from everyone's if h is
// nil. It drops those with no kind left and returns how many that was.
func (r *Reactor) Purge(h Handler, kinds Mask) int {
	return r.loop.Rewrite(func(j loop.Job) loop.Job {
		n, ok := j.(*notification)
		switch {
		case !ok || h != nil && n.handler != h || n.kinds&kinds == 0:
			return j
		case n.kinds&^kinds == 0:
			return nil
		}
		return &notification{reactor: r, handler: n.handler, kinds: n.kinds &^ kinds}
	})
}

type notification Notifier

func (n *notification) Run() {
	for _, kind := range [...]Mask{Output, Exception, Input} {
		if n.kinds&kind == 0 {
			continue
		}
		if err := n.reactor.call(n.handler, kind, NoFD); err != nil {
			n.reactor.callClose(n.handler, NoFD, err)
			return
		}
	}
}
