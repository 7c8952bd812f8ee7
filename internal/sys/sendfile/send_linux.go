package sendfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/inject"
	"github.com/goace/goace/internal/sys/sock"
)

// maxBytesPerCall bounds the bytes of one system call, which Stop cannot interrupt.
const maxBytesPerCall = 2 << 20

// retryPause is the wait before a call is repeated, when no event will say that
// it can succeed.
const retryPause = time.Millisecond

var (
	errNotStream = fmt.Errorf("not a stream socket: %w", errors.ErrUnsupported)
	errBlocking  = fmt.Errorf("socket is in blocking mode: %w", errors.ErrUnsupported)

	// errSocketFull says that the poller will report when the socket has room.
	errSocketFull = errors.New("socket is full")
)

// duplicateSocket returns a second descriptor for fd, which Go's poller watches.
func duplicateSocket(fd int) (*os.File, error) {
	switch kind, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE); {
	case err != nil:
		return nil, os.NewSyscallError("getsockopt", err)
	case kind != unix.SOCK_STREAM:
		return nil, errNotStream
	case !isNonblocking(fd):
		return nil, errBlocking
	}
	duplicate, err := sock.Dup(fd)
	if err != nil {
		return nil, err
	}
	socket := os.NewFile(uintptr(duplicate), "socket")
	// NewFile does not report whether Go's poller accepted the file descriptor, but
	// setting a deadline fails if it did not.
	if err := socket.SetWriteDeadline(time.Time{}); err != nil {
		_ = socket.Close()
		return nil, err
	}
	return socket, nil
}

func isNonblocking(fd int) bool {
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	return err == nil && flags&unix.O_NONBLOCK != 0
}

// send carries out the whole transfer, and returns the error for [Progress].
func (t *Transfer) send(progressed func()) error {
	raw, err := t.socket.SyscallConn()
	if err != nil {
		return err
	}
	waitErr := raw.Write(func(socket uintptr) (finished bool) {
		err = t.sendUntilFull(int(socket), progressed)
		return !errors.Is(err, errSocketFull)
	})
	switch {
	case waitErr == nil:
		return err
	case t.stopped.Load():
		return ErrStopped
	}
	return fmt.Errorf("wait for the socket: %w: %w", waitErr, errors.ErrUnsupported)
}

// sendUntilFull sends until the transfer ends or the socket is full.
func (t *Transfer) sendUntilFull(socket int, progressed func()) error {
	for t.sent.Load() < t.n {
		if t.stopped.Load() {
			return ErrStopped
		}
		n, err := t.sendOnce(socket)
		switch {
		case err == nil:
			t.sent.Add(int64(n))
			progressed()
		case errors.Is(err, unix.EINTR):
		case errors.Is(err, unix.EAGAIN), sock.IsOutOfMemory(err):
			// This EAGAIN was injected. The socket is not full, so the poller,
			// which is edge-triggered, would never report it.
			time.Sleep(retryPause)
		case t.stopped.Load(): // the file's owner may have refused Control for that reason
			return ErrStopped
		default:
			return err
		}
	}
	return nil
}

// sendOnce makes one system call. It sends at least one byte or fails.
func (t *Transfer) sendOnce(socket int) (n int, err error) {
	sent := t.sent.Load()
	limit, errno := inject.Next(t.original, inject.Write, int(min(t.n-sent, maxBytesPerCall)))
	if errno != 0 {
		return 0, classifyError(errno)
	}
	// Whoever shares the socket can change its mode, and sendfile has no flag like
	// MSG_DONTWAIT. A call that waited for the peer could not be stopped.
	if !isNonblocking(socket) {
		return 0, errBlocking
	}
	offset := t.offset + sent
	if t.file.Control(func(file uintptr) { n, err = unix.Sendfile(socket, int(file), &offset, limit) }) != nil {
		return 0, &FileError{os.ErrClosed}
	}
	switch {
	case errors.Is(err, unix.EAGAIN):
		return 0, errSocketFull
	case err != nil:
		return 0, classifyError(err)
	case n == 0:
		return 0, &FileError{io.ErrUnexpectedEOF}
	}
	return n, nil
}

// classifyError tells from an error number whether sendfile is unsupported, the
// socket has failed, or the file has.
func classifyError(err error) error {
	switch errno, _ := errors.AsType[syscall.Errno](err); errno {
	case unix.EINVAL, unix.ENOSYS, unix.ESPIPE, unix.EOPNOTSUPP, unix.EOVERFLOW, unix.EXDEV, unix.EPERM, unix.EACCES:
		// The last two come from sandboxes that forbid the call. If the cause is
		// another, copying finds it again.
		return fmt.Errorf("sendfile: %w: %w", errno, errors.ErrUnsupported)
	case unix.EINTR, unix.EAGAIN, unix.ENOBUFS, unix.ENOMEM,
		unix.EPIPE, unix.ECONNRESET, unix.ECONNABORTED, unix.ECONNREFUSED, unix.ENOTCONN, unix.ESHUTDOWN, unix.ETIMEDOUT,
		unix.ENETDOWN, unix.ENETUNREACH, unix.ENETRESET, unix.ENONET, unix.EHOSTDOWN, unix.EHOSTUNREACH,
		unix.EPROTO, unix.ENOPROTOOPT:
		return errno
	}
	return &FileError{err}
}
