package msgqueue

import "context"

// Enqueue adds v at the tail, waiting while the queue is full. On success the
// queue owns v. Otherwise the caller still does, and the error is
// [ErrClosed], [ErrPulsed] or ctx's.
func (q *Queue[T]) Enqueue(ctx context.Context, v T) error {
	_, err := q.put(ctx, modeWait, Tail, v)
	return err
}

// TryEnqueue is like [Queue.Enqueue] but returns [ErrFull] instead of waiting.
func (q *Queue[T]) TryEnqueue(v T) error { return q.TryEnqueueAt(Tail, v) }

// EnqueueAt is like [Queue.Enqueue] but places v at the given position.
func (q *Queue[T]) EnqueueAt(ctx context.Context, at Position, v T) error {
	_, err := q.put(ctx, modeWait, at, v)
	return err
}

// TryEnqueueAt is like [Queue.EnqueueAt] but returns [ErrFull] instead of waiting.
func (q *Queue[T]) TryEnqueueAt(at Position, v T) error {
	_, err := q.put(context.Background(), modeTry, at, v)
	return err
}

// ForceEnqueue adds v at the tail even if the queue is full, and reports
// whether it is full afterwards. It never waits. The queue stays bounded only
// if the caller then stops producing until [Queue.AfterRoom] calls back. The
// only error is [ErrClosed], after which the caller still owns v.
func (q *Queue[T]) ForceEnqueue(v T) (full bool, err error) {
	return q.ForceEnqueueAt(Tail, v)
}

// ForceEnqueueAt is like [Queue.ForceEnqueue], but adds v at that position.
func (q *Queue[T]) ForceEnqueueAt(at Position, v T) (full bool, err error) {
	return q.put(context.Background(), modeForce, at, v)
}

// EnqueueBatch adds all of batch or none of it, waiting while the queue is
// full. Fullness is tested once, and no other message comes in between. At
// either end the batch keeps its order; by priority or deadline its messages
// are placed one after another. The slice stays the caller's, and errors and
// the messages' ownership are as for [Queue.Enqueue]. An empty batch succeeds
// at once.
func (q *Queue[T]) EnqueueBatch(ctx context.Context, at Position, batch []T) error {
	return q.putBatch(ctx, modeWait, at, batch)
}

// TryEnqueueBatch is like [Queue.EnqueueBatch] but returns [ErrFull] instead
// of waiting.
func (q *Queue[T]) TryEnqueueBatch(at Position, batch []T) error {
	return q.putBatch(context.Background(), modeTry, at, batch)
}

func (q *Queue[T]) put(ctx context.Context, mode waitMode, at Position, v T) (full bool, err error) {
	size, length := 1, 1
	if q.measure != nil {
		size, length = nonNegative(q.measure(v))
	}
	e := entry[T]{v, size, length}
	q.mu.Lock()
	if at != Tail || q.order != nil || !q.canProduce() || q.ring.len == len(q.ring.buf) {
		return q.putAndUnlock(ctx, mode, at, e)
	}
	*q.ring.at(q.ring.len) = e
	q.ring.commit(Tail, 1)
	q.added(1, size, length)
	full = q.full()
	q.unlock()
	return full, nil
}

// putAndUnlock is the slow path of put, and is called with the lock held. It may run
// the user's functions, which may panic, so unlike the fast path it defers the
// unlock.
func (q *Queue[T]) putAndUnlock(ctx context.Context, mode waitMode, at Position, e entry[T]) (full bool, err error) {
	defer q.unlock()
	if err := at.validate(); err != nil {
		return false, err
	}
	if err := q.awaitReadyLocked(ctx, mode, producer); err != nil {
		return false, err
	}
	if q.prepareLocked(at) {
		*q.ring.at(q.ring.reserve(at, 1)) = e
		q.ring.commit(at, 1)
	} else {
		q.staged = append(q.staged[:0], slot[T]{q.order.keyOf(e.value), e})
		q.insertStagedLocked(at)
	}
	q.added(1, e.size, e.length)
	return q.full(), nil
}

// putBatch calls the Config functions for every message before it adds any, so that
// a panic in one of them leaves the queue as it was.
func (q *Queue[T]) putBatch(ctx context.Context, mode waitMode, at Position, batch []T) error {
	if err := at.validate(); err != nil || len(batch) == 0 {
		return err
	}
	q.mu.Lock()
	defer q.unlock()
	if err := q.awaitReadyLocked(ctx, mode, producer); err != nil {
		return err
	}
	onRing, first := q.prepareLocked(at), 0
	if onRing {
		first = q.ring.reserve(at, len(batch))
	}
	q.staged = q.staged[:0]

	var totalSize, totalLength int
	for i, v := range batch {
		size, length := 1, 1
		if q.measure != nil {
			size, length = nonNegative(q.measure(v))
		}
		totalSize += size
		totalLength += length
		if onRing {
			*q.ring.at(first + i) = entry[T]{v, size, length}
		} else {
			q.staged = append(q.staged, slot[T]{q.order.keyOf(v), entry[T]{v, size, length}})
		}
	}

	if onRing {
		q.ring.commit(at, len(batch))
	} else {
		q.insertStagedLocked(at)
	}
	q.added(len(batch), totalSize, totalLength)
	return nil
}

// maxStaged is the largest batch whose scratch space is kept for the next one.
const maxStaged = 1024

func (q *Queue[T]) insertStagedLocked(at Position) {
	q.order.insert(at, q.staged)
	clear(q.staged)
	if len(q.staged) > maxStaged {
		q.staged = nil
	}
}

func (m *monitor) added(count, size, length int) {
	m.count += count
	m.bytes += size
	m.length += length
	m.enqueued = true
}

func nonNegative(size, length int) (int, int) { return max(size, 0), max(length, 0) }
