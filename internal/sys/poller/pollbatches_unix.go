//go:build unix

package poller

import (
	"cmp"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// minBatch bounds the number of threads that one Wait can occupy.
const minBatch = 64

// pollBatches polls more descriptors than one call of poll(2) accepts. macOS refuses more
// than 10,240 with EINVAL, and most systems more than the limit on open files.
type pollBatches struct {
	size    int // of a batch, without the wake pipe; zero until a call has been refused
	batches []pollBatch
}

// A pollBatch is the argument and the result of one call.
type pollBatch struct {
	fds   []unix.PollFd // the wake pipe comes first
	ready int
	err   error
}

// poll is poll(2) for any number of descriptors. The first must be one that interrupts owner.
func (b *pollBatches) poll(fds []unix.PollFd, millis int, owner Poller) (ready int, err error) {
	for {
		size := len(fds) - 1
		if b.size == 0 || size <= b.size {
			ready, err = unix.Poll(fds, millis)
		} else {
			size = b.size
			ready, err = b.pollConcurrently(fds, millis, owner)
		}
		if !errors.Is(err, unix.EINVAL) || size <= minBatch {
			return ready, err
		}
		b.size = max(size/2, minBatch)
	}
}

// pollConcurrently waits for each batch on its own goroutine. The first to return wakes the
// others. The count is positive if anything is ready.
func (b *pollBatches) pollConcurrently(fds []unix.PollFd, millis int, owner Poller) (ready int, err error) {
	count := (len(fds) - 1 + b.size - 1) / b.size
	b.batches = slices.Grow(b.batches[:0], count)[:count]
	var calls sync.WaitGroup
	for i := range b.batches {
		batch, rest := &b.batches[i], fds[1+i*b.size:]
		batch.fds = append(append(batch.fds[:0], fds[0]), rest[:min(b.size, len(rest))]...)
		calls.Go(func() {
			batch.ready, batch.err = unix.Poll(batch.fds, millis)
			if millis != 0 && (batch.ready > 0 || batch.err != nil) {
				owner.Interrupt()
			}
			if batch.err == nil {
				copy(rest, batch.fds[1:])
			}
		})
	}
	calls.Wait()
	for _, batch := range b.batches {
		ready, err = ready+batch.ready, cmp.Or(err, batch.err)
	}
	if err != nil {
		return 0, err
	}
	fds[0].Revents = unix.POLLIN // a wake may have come after the last call returned
	return ready, nil
}
