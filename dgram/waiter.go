package dgram

import (
	"context"
	"errors"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/goace/goace/internal/sys/udp"
)

// A waiter parks goroutines until one direction of a socket is ready. Only one at a time
// waits in the Go runtime's poller, and the others queue for pollerSlot. The only way to
// interrupt the poller is a deadline in the past, which would wake every goroutine in it
// when one caller's context ends. On Windows [udp.File] stands in for that poller.
type waiter struct {
	sending    bool
	pollerSlot chan struct{} // a semaphore of one, for the right to wait in the poller
	deadline   atomic.Pointer[time.Time]
	// pending says that the socket has read datagrams ahead and not delivered them. The
	// file descriptor is not readable for those.
	pending  atomic.Bool
	disabled atomic.Bool // set by Serve, after which a receive fails and must not wait
	ready    func(fd uintptr) bool

	// Only the goroutine that holds pollerSlot uses these.
	raw    syscall.RawConn
	parked bool

	mu                           sync.Mutex
	file                         *udp.File
	ownsFile                     bool // whether it is a duplicate, and not the socket's
	waiting, interrupted, closed bool
	// The last context's Done channel, and the function that stops its AfterFunc. They
	// are kept between waits, so that waiting with that context again allocates nothing.
	watched <-chan struct{}
	unwatch func() bool
}

func (w *waiter) init(sending bool) {
	w.sending, w.pollerSlot = sending, make(chan struct{}, 1)
	w.ready = func(fd uintptr) bool {
		// RawConn calls this once before it parks, having discarded earlier readiness,
		// so the first call has to check for itself. A second call means that the poller
		// has seen new readiness.
		woken := w.parked
		w.parked = true
		return woken || w.pending.Load() || w.disabled.Load() || udp.Ready(fd, sending)
	}
}

// retry calls try until it gives something other than ErrWouldBlock, and waits in
// between. It does not wrap errors.
func (w *waiter) retry(ctx context.Context, s *Socket, try func() error) error {
	for {
		if err := ctx.Err(); err != nil {
			return err
		}
		if deadline := w.deadline.Load(); deadline != nil && time.Until(*deadline) <= 0 {
			return os.ErrDeadlineExceeded
		}
		if err := try(); !errors.Is(err, ErrWouldBlock) {
			return err
		}
		if err := w.wait(ctx, s); err != nil {
			return err
		}
	}
}

// wait parks the goroutine. It returns nil when the caller should check its context and
// deadline and try again.
func (w *waiter) wait(ctx context.Context, s *Socket) error {
	select {
	case w.pollerSlot <- struct{}{}:
		defer func() { <-w.pollerSlot }()
	case <-ctx.Done():
		return nil
	}
	if w.raw == nil {
		if err := w.attach(s); err != nil {
			return err
		}
	}
	if !w.beginWait(ctx) {
		return ErrClosed
	}
	var err error
	if w.parked = false; ctx.Err() == nil && w.sending {
		err = w.raw.Write(w.ready)
	} else if ctx.Err() == nil {
		err = w.raw.Read(w.ready)
	}
	if !w.endWait() {
		return ErrClosed
	}
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	if runtime.GOOS == "windows" {
		return err
	}
	// If epoll has reported only EPOLLERR, as after an ICMP error while the send buffer
	// is full, the runtime's poller refuses to wait for input on that file descriptor.
	// It does wait on a duplicate.
	return s.dupForWaiter(w)
}

func (w *waiter) attach(s *Socket) error {
	file, err := s.runtimeFile()
	if err != nil {
		return err
	}
	return w.setFile(file, false)
}

// setFile makes file the one to wait on. The caller holds pollerSlot.
func (w *waiter) setFile(file *udp.File, owned bool) (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closeFileLocked()
	w.file, w.ownsFile = file, owned
	if owned {
		// This fails if the poller could not register the file. Return the error, since
		// a further duplicate would fail in the same way.
		if err := file.SetDeadline(time.Time{}); err != nil {
			w.raw = nil
			return err
		}
	}
	w.applyDeadlineLocked()
	w.raw, err = file.SyscallConn()
	return err
}

func (w *waiter) closeFileLocked() {
	if w.ownsFile {
		w.ownsFile = false
		_ = w.file.Close() // a duplicate has nothing to report
	}
}

// beginWait and endWait bracket a wait, and report whether the socket is open.
func (w *waiter) beginWait(ctx context.Context) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return false
	}
	w.waiting = true
	if done := ctx.Done(); done != nil && done != w.watched {
		w.unwatchLocked()
		w.watched, w.unwatch = done, context.AfterFunc(ctx, w.interrupt)
	}
	return true
}

func (w *waiter) endWait() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting = false
	if w.interrupted {
		w.interrupted = false
		w.applyDeadlineLocked()
	}
	return !w.closed
}

// interrupt wakes the goroutine in the poller, if there is one.
func (w *waiter) interrupt() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.waiting && !w.interrupted {
		w.interrupted = true
		w.applyDeadlineLocked()
	}
}

// disable ends present and future waits at once.
func (w *waiter) disable() {
	w.disabled.Store(true)
	w.interrupt()
}

func (w *waiter) setPending(pending bool) {
	if w.pending.Load() != pending {
		w.pending.Store(pending)
		if pending {
			w.interrupt()
		}
	}
}

func (w *waiter) setDeadline(t time.Time) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return ErrClosed
	}
	if t.IsZero() {
		w.deadline.Store(nil)
	} else {
		// Use the monotonic clock, as package net does, so that setting the system's
		// time does not move the deadline.
		now := time.Now()
		w.deadline.Store(new(now.Add(t.Sub(now))))
	}
	w.applyDeadlineLocked()
	return nil
}

// applyDeadlineLocked sets the file's deadline: one in the past to interrupt a wait, and
// otherwise the user's. That fails only once the file is closed, which ends a wait by
// itself.
func (w *waiter) applyDeadlineLocked() {
	var t time.Time
	if w.interrupted {
		t = time.Unix(1, 0)
	} else if deadline := w.deadline.Load(); deadline != nil {
		t = *deadline
	}
	if w.file != nil && w.sending {
		_ = w.file.SetWriteDeadline(t)
	} else if w.file != nil {
		_ = w.file.SetReadDeadline(t)
	}
}

// close must be called before the socket's file is closed. Closing that wakes the
// goroutine in the poller, which must then find w closed.
func (w *waiter) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closed = true
	w.deadline.Store(nil)
	w.unwatchLocked()
	w.closeFileLocked()
}

func (w *waiter) unwatchLocked() {
	if w.unwatch != nil {
		w.unwatch()
		w.watched, w.unwatch = nil, nil
	}
}
