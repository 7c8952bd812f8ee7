package proactor

import (
	"fmt"
	"syscall"

	"github.com/goace/goace/internal/sys/sock"
)

// A Handle is a file descriptor that a proactor owns: a socket, listener, pipe,
// terminal or file. Unlike a file descriptor's number it is never reused.
type Handle struct {
	proactor *Proactor
	fd       int32
	index    int32 // in proactor.handles, or -1 once detached; guarded by proactor.mu
	closed   bool  // new operations are refused; guarded by proactor.mu

	// Only the loop uses these.
	closing            bool // the file descriptor is closed once the queues are empty
	notSocket          bool // known not to be a socket
	nonblocking        bool // known to be in non-blocking mode
	seekable           bool // known to take an offset
	protocolKnown, tcp bool // cached by allowsMultishot

	// Only the first operation in reads and in writes is in flight. Those in
	// unordered, such as file operations at an offset, all run at once.
	reads, writes, unordered opQueue
}

// Open returns a handle on a duplicate of source's descriptor. The caller keeps
// source, and usually closes it at once. A listener, pipe or terminal is made
// non-blocking at its first operation, which holds for source too.
//
// On Windows, reading or writing a pipe or terminal fails with [errors.ErrUnsupported].
// An operation on a file there moves the file's position while it runs, so do not use
// source's Read, Write or Seek meanwhile.
func (p *Proactor) Open(source syscall.Conn) (*Handle, error) {
	fd, err := sock.DupConn(source)
	if err != nil {
		return nil, fmt.Errorf("proactor: open: %w", err)
	}
	return p.OpenFD(fd)
}

// OpenFD is like Open, but takes fd itself, and closes it if it fails.
func (p *Proactor) OpenFD(fd int) (*Handle, error) {
	h := &Handle{proactor: p, fd: int32(fd)}
	if fd < 0 || fd != int(h.fd) {
		return nil, fmt.Errorf("proactor: open descriptor %d: %w", fd, syscall.EBADF)
	}
	sock.PrepareTransfers(fd)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		sock.Close(fd)
		return nil, fmt.Errorf("proactor: open: %w", ErrClosed)
	}
	h.index = int32(len(p.handles))
	p.handles = append(p.handles, h)
	return h, nil
}

// Proactor returns the loop on which the handle's operations complete.
func (h *Handle) Proactor() *Proactor { return h.proactor }

// FD returns the descriptor, for socket options and the like. It is valid
// until the handle or its proactor is closed.
func (h *Handle) FD() int { return int(h.fd) }

// Cancel is [Op.Cancel] for every operation that has been started on h so far.
func (h *Handle) Cancel() { h.proactor.sendCommand(command{action: cancelHandle, handle: h}) }

// CloseWrite sends end of file on a stream socket, which can still be read. It
// acts at once, so call it when the last write has completed.
func (h *Handle) CloseWrite() error {
	if err := h.ifOpen(sock.ShutdownWrite); err != nil {
		return fmt.Errorf("proactor: close descriptor %d for writing: %w", h.fd, err)
	}
	return nil
}

// SetResetOnClose chooses whether closing a TCP connection, or the end of the
// process, drops what is unsent and sends a TCP reset instead of end of file. Where
// only the end marks a message's length, keep it on until the last write has
// completed, so that the peer does not mistake truncated output for a complete
// message. A listener passes the choice on to its connections. It does not wait.
func (h *Handle) SetResetOnClose(reset bool) error {
	if err := h.ifOpen(func(fd int) error { return sock.SetResetOnClose(fd, reset) }); err != nil {
		return fmt.Errorf("proactor: set how descriptor %d closes: %w", h.fd, err)
	}
	return nil
}

// ifOpen calls f, which must not wait, and keeps the descriptor open meanwhile.
func (h *Handle) ifOpen(f func(fd int) error) error {
	h.proactor.mu.Lock()
	defer h.proactor.mu.Unlock()
	if h.closed {
		return ErrHandleClosed
	}
	return f(int(h.fd))
}

// Close refuses further operations and cancels the outstanding ones with
// [ErrHandleClosed]. That includes writes, so close when the last has completed.
// It does not wait: the loop closes the descriptor in a later round, when the
// kernel no longer uses it and before the last operation completes. Close may be
// repeated and always returns nil. On Linux it turns off an SO_LINGER that would
// make the loop wait, for any duplicate of the descriptor too.
func (h *Handle) Close() error {
	p := h.proactor
	p.mu.Lock()
	if !h.closed && !p.closed {
		h.closed = true
		p.commands = append(p.commands, command{action: closeHandle, handle: h})
	}
	p.mu.Unlock()
	p.loop.WakeIfAsleep()
	return nil
}

func (h *Handle) cancel(why cancelCause) {
	for _, q := range [...]*opQueue{&h.reads, &h.writes, &h.unordered} {
		q.each(func(o *op) { o.cancel(why) })
	}
}

func (h *Handle) beginClose(why cancelCause) {
	if h.closing {
		return
	}
	h.closing = true
	h.cancel(why)
	h.closeIfIdle()
}

func (h *Handle) closeIfIdle() {
	if h.closing && h.reads.head == nil && h.writes.head == nil && h.unordered.head == nil && h.detach() {
		sock.CloseSocket(int(h.fd))
	}
}

// detach removes h from its proactor without closing the file descriptor. It reports
// false if that had been done already.
func (h *Handle) detach() bool {
	p := h.proactor
	p.driver.unregister(h)
	p.mu.Lock()
	defer p.mu.Unlock()
	if h.index < 0 {
		return false
	}
	last := len(p.handles) - 1
	p.handles[h.index], p.handles[last].index = p.handles[last], h.index
	p.handles[last], p.handles = nil, p.handles[:last]
	h.index, h.closed = -1, true
	return true
}

func (h *Handle) makeNonblocking() error {
	if h.nonblocking {
		return nil
	}
	err := sock.SetNonblocking(int(h.fd))
	h.nonblocking = err == nil
	return err
}

// checkSeekable refuses a stream, on which io_uring would ignore the offset.
func (h *Handle) checkSeekable() error {
	if h.seekable = h.seekable || !sock.IsStream(int(h.fd)); !h.seekable {
		return syscall.ESPIPE
	}
	return nil
}

// prepareNonSocket switches a file descriptor that turned out not to be a socket to
// read and write calls in non-blocking mode. It refuses a regular file.
func (h *Handle) prepareNonSocket() error {
	stored, err := sock.IsStored(int(h.fd))
	if stored {
		return ErrNotStream
	}
	if err == nil {
		err = h.makeNonblocking()
	}
	h.notSocket = err == nil
	return err
}
