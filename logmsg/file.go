package logmsg

import (
	"fmt"
	"os"
	"path/filepath"
	"sync"
)

const (
	fileFlags = os.O_WRONLY | os.O_CREATE | os.O_APPEND
	fileMode  = 0o640
	dirMode   = 0o750
)

// File returns a sink that appends to the named file, which it creates with mode
// 0640 if it is missing. Each record is one unbuffered write. See also
// [Logger.Reopen] and [Logger.Close].
func File(path string, format Format) (Sink, error) {
	absolute, err := filepath.Abs(path) // the working directory may change before Reopen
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
	lines lineWriter
}

func newFileSink(format Format, open func() (*os.File, error)) (Sink, error) {
	file, err := open()
	if err != nil {
		return nil, fmt.Errorf("logmsg: %w", err)
	}
	return &fileSink{format: format, open: open, file: file, lines: lineWriter{w: file}}, nil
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
	old := s.file
	s.file, s.lines.w = file, file
	if info, err := file.Stat(); err == nil && info.Size() == 0 {
		s.lines.partialLine = false
	}
	return old.Close()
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
