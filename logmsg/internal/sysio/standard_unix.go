//go:build unix

package sysio

import (
	"errors"
	"io"
	"os"
	"syscall"
)

// StandardStream returns a writer to file, and its descriptor, if that is 1 or 2.
// Otherwise it returns nil. Calls of the writer must not overlap.
//
// On those two descriptors, [os.File.Write] ends the process if the reader has
// gone. The writer returns EPIPE instead. It makes the system call itself, and the
// runtime ignores the SIGPIPE that follows, as it does for any other descriptor.
func StandardStream(file *os.File) (w io.Writer, descriptor int) {
	raw, err := file.SyscallConn()
	if err != nil {
		return nil, 0
	}
	// File.Fd could put the descriptor into blocking mode.
	err = raw.Control(func(fd uintptr) { descriptor = int(fd) })
	if err != nil || descriptor != syscall.Stdout && descriptor != syscall.Stderr {
		return nil, 0
	}
	s := &standardStream{file: file, raw: raw}
	s.writeFunc = s.writeRest
	return s, descriptor
}

type standardStream struct {
	file      *os.File
	raw       syscall.RawConn
	writeFunc func(fd uintptr) bool // writeRest, bound once so that Write does not allocate

	rest []byte // what the present Write has yet to write
	err  error  // from its latest system call
}

func (s *standardStream) Write(p []byte) (int, error) {
	s.rest, s.err = p, nil
	if err := s.raw.Write(s.writeFunc); err != nil {
		s.err = s.causeOf(err)
	}
	n := len(p) - len(s.rest)
	s.rest = nil
	if s.err != nil {
		return n, &os.PathError{Op: "write", Path: s.file.Name(), Err: s.err}
	}
	return n, nil
}

// writeRest reports false if it has to wait until fd is writable.
func (s *standardStream) writeRest(fd uintptr) bool {
	for len(s.rest) > 0 {
		var n int
		switch n, s.err = syscall.Write(int(fd), s.rest); {
		case errors.Is(s.err, syscall.EINTR):
		case s.err != nil:
			return !errors.Is(s.err, syscall.EAGAIN)
		case n == 0:
			s.err = io.ErrShortWrite
			return true
		default:
			s.rest = s.rest[n:]
		}
	}
	return true
}

// causeOf turns an error of the runtime's poller into the one that [os.File.Write]
// gives for the same event.
func (s *standardStream) causeOf(err error) error {
	if _, statErr := s.file.Stat(); errors.Is(statErr, os.ErrClosed) {
		return os.ErrClosed
	}
	if s.err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	return s.err // EAGAIN, on a file that the poller does not watch
}
