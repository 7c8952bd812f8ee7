// Package sendfile sends part of a file to a stream socket with sendfile(2).
//
// That call waits for the disk whenever a page is not cached, so an event loop
// must not make it. A [Transfer] runs on a goroutine of its own instead, and Go's
// poller tells it when the socket has room. The loop has nothing to do until the
// transfer ends. Only Linux is supported.
package sendfile

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"syscall"
	"time"
)

// ErrStopped is the error of a transfer that [Transfer.Stop] ended early.
var ErrStopped = errors.New("file transfer was stopped")

// A FileError is a failure of the file. The socket can still be used.
type FileError struct {
	// Err is [io.ErrUnexpectedEOF] if the file ended early, [os.ErrClosed] if it
	// was closed, and otherwise a [syscall.Errno].
	Err error
}

func (e *FileError) Error() string { return "read file: " + e.Err.Error() }
func (e *FileError) Unwrap() error { return e.Err }

// Progress is the state of a transfer at one moment.
type Progress struct {
	// Sent counts the bytes that the socket has taken. It is final once Done is set.
	Sent int64
	// Done says that the transfer has ended, and uses neither socket nor file any more.
	Done bool
	// Err is nil unless the transfer ended before everything was sent. It is then
	// [ErrStopped], a [*FileError], a bare [syscall.Errno] if the socket failed, or
	// an error that matches [errors.ErrUnsupported] if the caller must copy the rest.
	Err error
}

// A Transfer sends one range of a file. It changes neither the file's offset nor
// the socket's blocking mode.
type Transfer struct {
	socket    *os.File // a duplicate, registered with Go's poller
	original  int      // the caller's descriptor, by which fault injection knows the socket
	file      syscall.RawConn
	offset, n int64

	sent    atomic.Int64
	stopped atomic.Bool
	done    atomic.Bool
	err     error // written before done is set
}

// New prepares a transfer of n bytes of file, from offset, to a stream socket. It
// never waits for a disk. It fails if sendfile cannot be used: on another system,
// for anything but a non-blocking stream socket, or with no descriptor to spare.
//
// The transfer holds a duplicate of socket, which keeps the connection open, so
// Run must be called exactly once even after Stop. The file is borrowed through
// [syscall.RawConn.Control] for one bounded system call at a time, and never while
// the transfer waits for the peer. An error from Control means that it was closed.
func New(socket int, file syscall.Conn, offset, n int64) (*Transfer, error) {
	if offset < 0 || n < 0 || offset+n < 0 {
		return nil, fmt.Errorf("sendfile: invalid range of %d bytes from offset %d", n, offset)
	}
	raw, err := file.SyscallConn()
	if err != nil {
		return nil, fmt.Errorf("sendfile: %w", err)
	}
	duplicate, err := duplicateSocket(socket)
	if err != nil {
		return nil, fmt.Errorf("sendfile to descriptor %d: %w", socket, err)
	}
	return &Transfer{socket: duplicate, original: socket, file: raw, offset: offset, n: n}, nil
}

// Run sends on the caller's goroutine, which must not be a loop's, and closes the
// duplicate of the socket before it reports Done.
//
// It calls changed, which must not wait, about 10 ms after progress and when the
// transfer has ended. Calls may come from other goroutines, but never overlap, and
// none follows the return of Run. A nil changed saves the timer.
func (t *Transfer) Run(changed func()) {
	reports := reporter{changed: changed}
	t.err = t.send(reports.schedule)
	_ = t.socket.Close() // the descriptor is gone whatever the kernel answers
	t.done.Store(true)
	reports.finish()
}

// Stop has Run end as soon as its present system call returns, and does not wait
// for that. Any goroutine may call it, at any time.
func (t *Transfer) Stop() {
	t.stopped.Store(true)
	_ = t.socket.SetWriteDeadline(time.Unix(1, 0)) // fails only if Run has ended
}

// Progress is safe from any goroutine.
func (t *Transfer) Progress() Progress {
	if t.done.Load() {
		return Progress{Sent: t.sent.Load(), Done: true, Err: t.err}
	}
	return Progress{Sent: t.sent.Load()}
}
