package logmsg

import (
	"fmt"
	"os"
	"sync"
)

const (
	fileFlags = os.O_WRONLY | os.O_CREATE | os.O_APPEND
	fileMode  = 0o640
	dirMode   = 0o750
)

// File returns a sink that appends to the named file, which it creates with mode
// 0640 if it is missing. Each record is one unbuffered write. See also
// [Logger.Reopen] and [Logger.Close]. If the file ends in the middle of a line, when
// it is opened or after a failed write, the next record starts a new one.
//
// The path may start with ~ or ~user for a home folder. An environment variable is
// expanded if it is written ${NAME}, or $NAME at the start of a path element. An
// unknown user, a folder named after an unset variable and a Windows path on another
// system are errors. A name that already exists is taken literally, except for a
// leading ~ or $HOME.
func File(path string, format Format) (Sink, error) {
	absolute, err := resolvePath(path, true) // the working directory may change before Reopen
	if err != nil {
		return nil, fmt.Errorf("logmsg: open %s: %w", path, err)
	}
	return newFileSink(format, func() (*os.File, error) { return os.OpenFile(absolute, fileFlags, fileMode) })
}

type fileSink struct {
	baseSink
	format Format
	open   func() (*os.File, error)

	mu    sync.Mutex
	file  *os.File // nil once closed
	lines *lineWriter
}

func newFileSink(format Format, open func() (*os.File, error)) (Sink, error) {
	file, err := open()
	if err != nil {
		return nil, fmt.Errorf("logmsg: %w", err)
	}
	return &fileSink{format: format, open: open, file: file, lines: newLineWriter(file)}, nil
}

func (s *fileSink) put(e *entry) {
	e.line = s.format.append(e.line[:0], e, e.shared.maxRecord)
	if err := s.write(e.line); err != nil {
		e.shared.fail(err)
	}
}

func (s *fileSink) write(line []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file == nil {
		return ErrClosed
	}
	return s.lines.write(line)
}

func (s *fileSink) reopen() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file == nil {
		return ErrClosed
	}
	file, err := s.open()
	if err != nil {
		return fmt.Errorf("logmsg: reopen: %w", err)
	}
	old, wasPartial := s.file, s.lines.partial.Load()
	s.file, s.lines = file, newLineWriter(file)
	if wasPartial && sameFile(old, file) { // its end may not be readable
		s.lines.partial.Store(true)
	}
	return old.Close()
}

func sameFile(a, b *os.File) bool {
	infoA, errA := a.Stat()
	infoB, errB := b.Stat()
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

func (s *fileSink) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	file := s.file
	if file == nil {
		return nil
	}
	s.file = nil
	return file.Close()
}
