package udp

import (
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/goace/goace/internal/sys/poller"
)

// A File has the methods of os.File with which goroutines wait until a socket is ready. On
// Windows Go's runtime can wait only for a transfer to complete.
type File struct {
	fd      int
	in, out direction
	calls   sync.WaitGroup // those that are using fd

	mu     sync.Mutex
	closed bool
}

// A direction is the state of waiting for input, or for room to send.
type direction struct {
	mask     poller.Mask
	waitMu   sync.Mutex    // lets one goroutine at a time wait
	wake     chan struct{} // tells that one to check again
	deadline time.Time     // guarded by File.mu
}

// NewFile returns a File that owns the non-blocking socket fd.
func NewFile(fd int) *File {
	return &File{
		fd:  fd,
		in:  direction{mask: poller.Input, wake: make(chan struct{}, 1)},
		out: direction{mask: poller.Output, wake: make(chan struct{}, 1)},
	}
}

func (d *direction) notify() {
	select {
	case d.wake <- struct{}{}:
	default:
	}
}

func (f *File) SyscallConn() (syscall.RawConn, error) { return rawConn{f}, nil }
func (f *File) SetReadDeadline(t time.Time) error     { return f.setDeadline(t, &f.in) }
func (f *File) SetWriteDeadline(t time.Time) error    { return f.setDeadline(t, &f.out) }
func (f *File) SetDeadline(t time.Time) error         { return f.setDeadline(t, &f.in, &f.out) }

func (f *File) setDeadline(t time.Time, directions ...*direction) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return os.ErrClosed
	}
	for _, d := range directions {
		d.deadline = t
		d.notify()
	}
	return nil
}

// Close ends the waiting calls, and closes the socket once no call uses it.
func (f *File) Close() error {
	f.mu.Lock()
	wasClosed := f.closed
	f.closed = true
	f.mu.Unlock()
	if wasClosed {
		return os.ErrClosed
	}
	f.in.notify()
	f.out.notify()
	f.calls.Wait()
	return closeSocket(f.fd)
}

// use calls do, and keeps the socket open meanwhile.
func (f *File) use(do func() error) error {
	f.mu.Lock()
	if f.closed {
		f.mu.Unlock()
		return os.ErrClosed
	}
	f.calls.Add(1)
	f.mu.Unlock()
	defer f.calls.Done()
	return do()
}

// retry calls try until it reports true, and waits for d in between.
func (f *File) retry(d *direction, try func(fd uintptr) bool) error {
	d.waitMu.Lock()
	defer d.waitMu.Unlock()
	for {
		f.mu.Lock()
		closed, deadline := f.closed, d.deadline
		f.mu.Unlock()
		switch {
		case closed:
			return os.ErrClosed
		case !deadline.IsZero() && time.Until(deadline) <= 0:
			return os.ErrDeadlineExceeded
		case try(uintptr(f.fd)):
			return nil
		}
		if err := f.wait(d, deadline); err != nil {
			return err
		}
	}
}

// wait returns at the deadline, when d is ready, or earlier.
func (f *File) wait(d *direction, deadline time.Time) error {
	if err := sharedPoller.add(f, d.mask); err != nil {
		return err
	}
	if !deadline.IsZero() {
		defer time.AfterFunc(time.Until(deadline), d.notify).Stop()
	}
	<-d.wake
	return sharedPoller.remove(f, d.mask)
}

type rawConn struct{ file *File }

func (c rawConn) Control(do func(fd uintptr)) error {
	return c.file.use(func() error { do(uintptr(c.file.fd)); return nil })
}

func (c rawConn) Read(try func(fd uintptr) bool) error {
	return c.file.use(func() error { return c.file.retry(&c.file.in, try) })
}

func (c rawConn) Write(try func(fd uintptr) bool) error {
	return c.file.use(func() error { return c.file.retry(&c.file.out, try) })
}
