package msgqueue

import "context"

// A waiter is a blocked call. It stays in its list from the time it is woken
// until it has the lock again. So a pulse in between still reaches it, it
// keeps its turn if it was overtaken, and no second waiter is woken meanwhile:
// each wakes the next on its way out, if the next can go on too.
type waiter struct {
	prev, next *waiter
	wake       chan struct{} // holds at most one token
	woken      bool          // a token has been sent
	dismissed  bool          // unlinked by another call, which set verdict
	verdict    error
}

func (w *waiter) signal() {
	if !w.woken {
		w.woken = true
		w.wake <- struct{}{}
	}
}

type waitList struct{ first, last *waiter }

func (l *waitList) wakeFirst() {
	if l.first != nil {
		l.first.signal()
	}
}

func (l *waitList) add(w *waiter) {
	w.prev, w.next = l.last, nil
	if l.last == nil {
		l.first = w
	} else {
		l.last.next = w
	}
	l.last = w
}

func (l *waitList) remove(w *waiter) {
	if w.prev == nil {
		l.first = w.next
	} else {
		w.prev.next = w.next
	}
	if w.next == nil {
		l.last = w.prev
	} else {
		w.next.prev = w.prev
	}
}

// dismiss ends every waiting call in role r with the given result, whatever
// happens to the queue before those calls next run.
func (g *gate) dismiss(r role, verdict error) {
	l := &g.waiting[r]
	for w := l.first; w != nil; w = w.next {
		w.dismissed, w.verdict = true, verdict
		w.signal()
	}
	*l = waitList{}
}

// waitLocked blocks until a call in role r can go on, is dismissed or is
// cancelled. The caller must leave through unlock, even after an error.
func (g *gate) waitLocked(ctx context.Context, r role) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	done := ctx.Done()
	w := g.join(r)
	defer g.leave(r, w)
	for {
		if r == producer {
			g.choked = true
		}
		g.watched = true
		g.mu.Unlock()
		cancelled := false
		if done == nil {
			<-w.wake
		} else {
			select {
			case <-w.wake:
			case <-done:
				cancelled = true
			}
		}
		g.mu.Lock()
		if cancelled && w.woken {
			<-w.wake
		}
		w.woken = false

		if w.dismissed {
			return w.verdict
		}
		if cancelled {
			return ctx.Err()
		}
		if temporary, err := g.obstacle(r); !temporary {
			return err
		}
	}
}

func (g *gate) join(r role) *waiter {
	w := g.idle
	if w == nil {
		w = &waiter{wake: make(chan struct{}, 1)}
	}
	g.idle = w.next
	g.waiting[r].add(w)
	return w
}

func (g *gate) leave(r role, w *waiter) {
	if !w.dismissed {
		g.waiting[r].remove(w)
	}
	g.watched = true // the next waiter may be due its turn
	*w = waiter{wake: w.wake, next: g.idle}
	g.idle = w
}
