package logmsg

import (
	"fmt"
	"io/fs"
	"os"
	"time"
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
	return RotatingFile(path, format, Rotation{})
}

// RotatingFile is like [File], but before a record would take the file past
// r.MaxSize, it renames the file to path.1 and starts a new one with the same
// permissions, less the umask. An earlier path.1 becomes path.2, and so on up to
// r.OldFiles, which is overwritten. What the file holds at the start counts. A record
// is never split: one that is larger than r.MaxSize gets a file to itself.
//
// If rotation fails, as on Windows while another program has the file open, records
// go on into the full file. The failure is given to [Config.OnError] once, and not
// counted in [Stats]. Later records try again, at most once a second.
//
// If path is a symbolic link, its target is rotated and the link stays. Devices,
// FIFOs and descriptors such as /dev/stdout are written to, but never rotated.
//
// Sinks of one process may have the same file if they have the same Rotation; a
// different one, or none, is an error. Processes must not share a rotating file.
func RotatingFile(path string, format Format, r Rotation) (Sink, error) {
	absolute, err := resolvePath(path, true) // the working directory may change before Reopen
	if err != nil {
		return nil, fmt.Errorf("logmsg: open %s: %w", path, err)
	}
	open := func(mode fs.FileMode) (*os.File, error) { return os.OpenFile(absolute, fileFlags, mode) }
	return newFileSink(absolute, open, format, r)
}

type fileSink struct {
	baseSink
	format Format
	file   *logFile
	closed bool // guarded by file.mu
}

func newFileSink(path string, open opener, format Format, r Rotation) (Sink, error) {
	r, err := r.checked()
	if err != nil {
		return nil, fmt.Errorf("logmsg: %w", err)
	}
	file, err := openLogFile(path, open, r)
	if err != nil {
		return nil, fmt.Errorf("logmsg: %w", err)
	}
	return &fileSink{format: format, file: file}, nil
}

func (s *fileSink) put(e *entry) {
	e.line = s.format.append(e.line[:0], e, e.shared.maxRecord)
	rotateErr, err := s.write(e.line)
	if rotateErr != nil && !e.shared.report(rotateErr) {
		s.file.mu.Lock()
		s.file.reported = false // OnError was busy, so it is told of the next attempt
		s.file.mu.Unlock()
	}
	if err != nil {
		e.shared.fail(err)
	}
}

func (s *fileSink) write(line []byte) (rotateErr, err error) {
	f := s.file
	f.mu.Lock()
	defer f.mu.Unlock()
	if s.closed {
		return nil, ErrClosed
	}
	if f.rotates {
		rotateErr = f.makeRoomLocked(line)
	}
	return rotateErr, f.writeLocked(line)
}

func (s *fileSink) reopen() error {
	f := s.file
	f.mu.Lock()
	defer f.mu.Unlock()
	if s.closed {
		return ErrClosed
	}
	if err := f.reopenLocked(fileMode); err != nil {
		return fmt.Errorf("logmsg: reopen: %w", err)
	}
	f.retryAt, f.reported = time.Time{}, false // the cause may have been put right
	return nil
}

func (s *fileSink) close() error {
	f := s.file
	f.mu.Lock()
	defer f.mu.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	if f.users--; f.users > 0 {
		return nil
	}
	return f.closeLocked()
}
