package msgqueue

// A Notifier is told that messages have arrived, so that an event loop can
// consume them without waiting on the queue. It is the counterpart of
// ACE_Notification_Strategy. (*reactor.Reactor).Notifier(handler, mask)
// returns one that wakes a reactor's handler.
type Notifier interface {
	// Notify is called once for each successful enqueue call, whether of one
	// message or of a batch, on the producer's goroutine and with the queue
	// unlocked. An error goes to Config.Logger; the messages stay queued.
	Notify() error
}

// SetNotifier replaces the queue's notifier; nil removes it. Messages already
// queued are not announced, and an enqueue that is just returning may still
// call the old one.
func (q *Queue[T]) SetNotifier(n Notifier) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.notifier, q.enqueued, q.mustWake = n, false, true
}

func (m *monitor) notify(n Notifier) {
	if err := n.Notify(); err != nil && m.logger != nil {
		m.logger.Error("msgqueue: notification failed", "err", err)
	}
}

// AfterRoom arranges for f to be called once, when a waiting producer would go
// on: when the queue falls to its low watermark, is emptied by [Queue.Discard],
// gains room from a raised mark, or starts to refuse producers. A pulse does not
// count.
//
// If the queue is not full or already refuses producers, AfterRoom calls f itself,
// so no wake-up is lost after [Queue.ForceEnqueue] reports a full queue.
//
// f runs with the queue unlocked, on the goroutine that made the room. It may
// call the queue, and must not block or panic. Functions run in the order they
// were registered. stop reports whether it prevented the call.
func (q *Queue[T]) AfterRoom(f func()) (stop func() bool) {
	q.mu.Lock()
	if q.refusesProducers() || !q.full() {
		q.mu.Unlock()
		f()
		return func() bool { return false }
	}
	defer q.mu.Unlock()
	q.throttled, q.mustWake = true, true
	e := q.afterRoom.PushBack(f)
	return func() bool {
		q.mu.Lock()
		defer q.mu.Unlock()
		before := q.afterRoom.Len()
		q.afterRoom.Remove(e) // does nothing if e has left the list
		return q.afterRoom.Len() < before
	}
}

func (m *monitor) takeAfterRoom() []func() {
	callbacks := make([]func(), m.afterRoom.Len())
	for i := range callbacks {
		callbacks[i] = m.afterRoom.Remove(m.afterRoom.Front()).(func())
	}
	return callbacks
}

// Readable returns a channel, for use in a select, that is closed once the
// queue holds a message or refuses consumers. Follow it with
// [Queue.TryDequeue], which returns [ErrEmpty] if another consumer was
// quicker, and call Readable again for each wait. The channel may be abandoned
// freely. It is allocated only if the queue is empty.
func (q *Queue[T]) Readable() <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.count > 0 || q.refusesConsumers() {
		return closedSignal
	}
	return q.openSignal(&q.readable)
}

// Writable is the producers' form of [Queue.Readable]. Its channel is closed
// when [Queue.AfterRoom] would call back. Follow it with [Queue.TryEnqueue].
func (q *Queue[T]) Writable() <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.refusesProducers() || !q.full() {
		return closedSignal
	}
	q.throttled = true
	return q.openSignal(&q.writable)
}

var closedSignal = func() <-chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

func (m *monitor) openSignal(c *chan struct{}) <-chan struct{} {
	if *c == nil {
		*c = make(chan struct{})
		m.mustWake = true
	}
	return *c
}

func closeSignal(c *chan struct{}) {
	if *c != nil {
		close(*c)
		*c = nil
	}
}
