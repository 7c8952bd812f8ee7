package msgqueue

import "context"

// A waiter is a goroutine that is blocked in a call on the queue.
//
// It stays in its list after it has been woken, until it has the lock again. That
// has three effects. A Pulse in that interval still fails the call. If another call
// takes the message or the room first, the waiter keeps its place at the front. And
// no second waiter is woken meanwhile: each wakes the next when it unlocks, if the
// next can proceed too.
type waiter struct {
	prev, next *waiter
	wake       chan struct{} // holds at most one token
	woken      bool          // a token has been sent
	ended      bool          // endWaiters has removed it from its list and set result
	result     error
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

// endWaiters makes every waiting call in role r return result, even if the queue
// changes again before those goroutines run.
func (m *monitor) endWaiters(r role, result error) {
	l := &m.waiting[r]
	for w := l.first; w != nil; w = w.next {
		w.ended, w.result = true, result
		w.signal()
	}
	*l = waitList{}
}

// waitLocked blocks until a call in role r can proceed, endWaiters ends it, or ctx
// is done. It returns with the lock held. Even after an error the caller must
// release that with [monitor.unlock], which passes on a wake-up that this call did
// not use.
func (m *monitor) waitLocked(ctx context.Context, r role) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	done := ctx.Done()
	w := m.addWaiter(r)
	defer m.removeWaiter(r, w)
	for {
		if r == producer {
			m.throttled = true
		}
		m.mustWake = true
		m.mu.Unlock()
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
		m.mu.Lock()
		if cancelled && w.woken {
			<-w.wake
		}
		w.woken = false

		if w.ended {
			return w.result
		}
		if cancelled {
			return ctx.Err()
		}
		if temporary, err := m.checkReady(r); !temporary {
			return err
		}
	}
}

func (m *monitor) addWaiter(r role) *waiter {
	w := m.freeWaiters
	if w == nil {
		w = &waiter{wake: make(chan struct{}, 1)}
	}
	m.freeWaiters = w.next
	m.waiting[r].add(w)
	return w
}

func (m *monitor) removeWaiter(r role, w *waiter) {
	if !w.ended {
		m.waiting[r].remove(w)
	}
	m.mustWake = true // so that the caller's unlock wakes the next waiter, if that can proceed
	*w = waiter{wake: w.wake, next: m.freeWaiters}
	m.freeWaiters = w
}
