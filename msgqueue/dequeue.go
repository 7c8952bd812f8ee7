package msgqueue

import "context"

// Dequeue takes the message at the head, waiting while the queue is empty. The
// caller owns the message. The error is [ErrClosed], [ErrPulsed] or ctx's.
func (q *Queue[T]) Dequeue(ctx context.Context) (T, error) { return q.take(ctx, modeWait, Head) }

// TryDequeue is like [Queue.Dequeue] but returns [ErrEmpty] instead of waiting.
func (q *Queue[T]) TryDequeue() (T, error) { return q.take(context.Background(), modeTry, Head) }

// DequeueFrom is like [Queue.Dequeue] but takes the message at the given position.
// [ByPriority] takes the lowest priority, as ACE does. To serve the highest
// first, enqueue by priority and call Dequeue.
func (q *Queue[T]) DequeueFrom(ctx context.Context, from Position) (T, error) {
	return q.take(ctx, modeWait, from)
}

// TryDequeueFrom is like [Queue.DequeueFrom] but returns [ErrEmpty] instead of
// waiting.
func (q *Queue[T]) TryDequeueFrom(from Position) (T, error) {
	return q.take(context.Background(), modeTry, from)
}

// DequeueBatch waits for one message, then fills dst with as many as are
// queued, in the order that single calls would take them, and returns their
// number. Errors and ownership are as for [Queue.Dequeue]. An empty dst
// succeeds at once.
func (q *Queue[T]) DequeueBatch(ctx context.Context, from Position, dst []T) (int, error) {
	return q.takeBatch(ctx, modeWait, from, dst)
}

// TryDequeueBatch is like [Queue.DequeueBatch] but returns [ErrEmpty] instead
// of waiting.
func (q *Queue[T]) TryDequeueBatch(from Position, dst []T) (int, error) {
	return q.takeBatch(context.Background(), modeTry, from, dst)
}

// Peek is like [Queue.Dequeue] but leaves the message queued. It remains the
// queue's: another consumer may take and release it at any time.
func (q *Queue[T]) Peek(ctx context.Context) (T, error) { return q.peek(ctx, modeWait) }

// TryPeek is like [Queue.Peek] but returns [ErrEmpty] instead of waiting.
func (q *Queue[T]) TryPeek() (T, error) { return q.peek(context.Background(), modeTry) }

// Process takes the message at the head and returns the result of calling f
// with it. f owns the message, and runs on the calling goroutine with the
// queue unlocked. Process waits, leaving the message queued, while
// Config.MaxConsumers such functions are running; the Dequeue methods are not
// counted or limited. If f is not called, the error is as for [Queue.Dequeue].
func (q *Queue[T]) Process(ctx context.Context, f func(T) error) error {
	return q.process(ctx, modeWait, f)
}

// TryProcess is like [Queue.Process] but returns [ErrEmpty] or [ErrBusy]
// instead of waiting.
func (q *Queue[T]) TryProcess(f func(T) error) error {
	return q.process(context.Background(), modeTry, f)
}

func (q *Queue[T]) take(ctx context.Context, mode waitMode, from Position) (T, error) {
	q.mu.Lock()
	if from != Head || q.order != nil || !q.canConsume() {
		return q.takeAndUnlock(ctx, mode, from)
	}
	e := q.ring.pop(Head)
	q.ring.trim()
	q.removed(1, e.size, e.length)
	q.unlock()
	return e.value, nil
}

// takeAndUnlock is the slow path of take, and is called with the lock held.
func (q *Queue[T]) takeAndUnlock(ctx context.Context, mode waitMode, from Position) (v T, err error) {
	defer q.unlock()
	if err := from.validate(); err != nil {
		return v, err
	}
	if err := q.awaitReadyLocked(ctx, mode, consumer); err != nil {
		return v, err
	}
	return q.removeLocked(q.prepareLocked(from), from), nil
}

// removeLocked takes one message from storage that prepareLocked has readied.
func (q *Queue[T]) removeLocked(onRing bool, from Position) T {
	var e entry[T]
	if onRing {
		e = q.ring.pop(from)
	} else {
		e = q.order.remove(from)
	}
	q.removed(1, e.size, e.length)
	q.trimLocked()
	return e.value
}

// trimLocked switches an empty queue back to its ring, and frees the ring's memory
// if a burst made it large.
func (q *Queue[T]) trimLocked() {
	if q.count == 0 {
		q.ring.trim()
		q.switchToRingLocked()
	}
}

func (q *Queue[T]) takeBatch(ctx context.Context, mode waitMode, from Position, dst []T) (int, error) {
	if err := from.validate(); err != nil || len(dst) == 0 {
		return 0, err
	}
	q.mu.Lock()
	defer q.unlock()
	if err := q.awaitReadyLocked(ctx, mode, consumer); err != nil {
		return 0, err
	}
	dst = dst[:min(len(dst), q.count)]
	if onRing := q.prepareLocked(from); !onRing || from != Head {
		for i := range dst {
			dst[i] = q.removeLocked(onRing, from)
		}
		return len(dst), nil
	}
	size, length := q.ring.popInto(dst)
	q.ring.trim()
	q.removed(len(dst), size, length)
	return len(dst), nil
}

func (q *Queue[T]) peek(ctx context.Context, mode waitMode) (v T, err error) {
	q.mu.Lock()
	defer q.unlock()
	if err := q.awaitReadyLocked(ctx, mode, consumer); err != nil {
		return v, err
	}
	q.refreshLocked()
	return q.atLocked(0), nil
}

func (q *Queue[T]) process(ctx context.Context, mode waitMode, f func(T) error) error {
	v, err := q.startWork(ctx, mode)
	if err != nil {
		return err
	}
	defer q.finishWork()
	return f(v)
}

func (q *Queue[T]) startWork(ctx context.Context, mode waitMode) (v T, err error) {
	q.mu.Lock()
	defer q.unlock()
	if err := q.awaitReadyLocked(ctx, mode, worker); err != nil {
		return v, err
	}
	v = q.removeLocked(q.prepareLocked(Head), Head)
	q.working++
	return v, nil
}

func (m *monitor) finishWork() {
	m.mu.Lock()
	m.working--
	m.unlock()
}

func (m *monitor) removed(count, size, length int) {
	m.count -= count
	m.bytes -= size
	m.length -= length
}
