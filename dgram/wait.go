package dgram

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/goace/goace/internal/sys/udp"
)

// A waiter parks goroutines until one direction of a socket is ready. They take
// turns in the runtime's poller, whose only means of interruption is a deadline
// in the past: that way one caller's context disturbs no other.
type waiter struct {
	sending  bool
	turn     chan struct{} // full while a goroutine has the turn
	deadline atomic.Pointer[time.Time]
	// pending says that datagrams have been read and not taken, which the
	// descriptor does not show.
	pending   atomic.Bool
	dismissed atomic.Bool // whether every further try is bound to fail
	ready     func(fd uintptr) bool

	// Only the goroutine with the turn uses these.
	raw    syscall.RawConn
	parked bool

	mu                           sync.Mutex
	file                         *os.File
	ownsFile                     bool // whether it is a duplicate, and not the socket's
	waiting, interrupted, closed bool
	// The last context stays watched, so that waiting with it again allocates nothing.
	watched <-chan struct{}
	unwatch func() bool
}

func (w *waiter) init(sending bool) {
	w.sending, w.turn = sending, make(chan struct{}, 1)
	w.ready = func(fd uintptr) bool {
		// The poller forgets earlier readiness before its first call, and makes
		// the second after new readiness.
		woken := w.parked
		w.parked = true
		return woken || w.pending.Load() || w.dismissed.Load() || udp.Ready(fd, sending)
	}
}

// retry calls try until it gives something other than ErrWouldBlock, and waits
// in between. Its errors are bare.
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

// wait returns nil when it is worth looking again, for whatever reason.
func (w *waiter) wait(ctx context.Context, s *Socket) error {
	select {
	case w.turn <- struct{}{}:
		defer func() { <-w.turn }()
	case <-ctx.Done():
		return nil
	}
	if w.raw == nil {
		if err := w.attach(s); err != nil {
			return err
		}
	}
	if !w.begin(ctx) {
		return ErrClosed
	}
	var err error
	if w.parked = false; ctx.Err() == nil && w.sending {
		err = w.raw.Write(w.ready)
	} else if ctx.Err() == nil {
		err = w.raw.Read(w.ready)
	}
	if !w.end() {
		return ErrClosed
	}
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	// Once the poller has seen an error and nothing else, as with ICMP while the
	// send buffer is full, it refuses to wait for input on that descriptor.
	return s.duplicate(w)
}

func (w *waiter) attach(s *Socket) error {
	file, err := s.pollable()
	if err != nil {
		return err
	}
	return w.use(file, false)
}

// use makes file the one to wait on. It needs the turn.
func (w *waiter) use(file *os.File, owned bool) (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closeFileLocked()
	w.file, w.ownsFile = file, owned
	if owned {
		// This fails if the poller did not take the file, and then another would do no better.
		if err := file.SetDeadline(time.Time{}); err != nil {
			w.raw = nil
			return err
		}
	}
	w.applyLocked()
	w.raw, err = file.SyscallConn()
	return err
}

func (w *waiter) closeFileLocked() {
	if w.ownsFile {
		w.ownsFile = false
		_ = w.file.Close() // a duplicate has nothing to report
	}
}

// begin and end bracket a wait, and report whether the socket is open.
func (w *waiter) begin(ctx context.Context) bool {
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

func (w *waiter) end() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting = false
	if w.interrupted {
		w.interrupted = false
		w.applyLocked()
	}
	return !w.closed
}

// interrupt makes the goroutine in the poller, if there is one, look again.
func (w *waiter) interrupt() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.waiting && !w.interrupted {
		w.interrupted = true
		w.applyLocked()
	}
}

// dismiss ends present and future waits at once.
func (w *waiter) dismiss() {
	w.dismissed.Store(true)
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
		// As in package net, a later step of the wall clock does not move it.
		now := time.Now()
		w.deadline.Store(new(now.Add(t.Sub(now))))
	}
	w.applyLocked()
	return nil
}

// applyLocked gives the poller the deadline in force. That fails only once the
// file is closed, which ends a wait by itself.
func (w *waiter) applyLocked() {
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

// close must come before the file's, which is what wakes the goroutine in the poller.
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
