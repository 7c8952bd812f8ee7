package logmsg

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"weak"
)

// An opener opens a log for appending, and creates it with mode if it is missing.
type opener func(mode fs.FileMode) (*os.File, error)

// A logFile is the open file behind a fileSink. Sinks that rotate the same file
// share one logFile. Otherwise each would count only its own records and go on
// writing to a file that another has renamed, and on Windows prevent the renaming.
type logFile struct {
	path     string
	open     opener
	rotation Rotation

	mu    sync.Mutex
	users int      // the sinks that are not closed
	file  *os.File // nil without users, or if a rotation could not open it again
	lines *lineWriter
	rotationState
}

// logFiles lists the regular files that sinks have opened. Its lock is taken before
// that of a logFile.
var logFiles struct {
	sync.Mutex
	list []weak.Pointer[logFile]
}

// openLogFile adds a user to the logFile that rotates path, or returns a new one.
func openLogFile(path string, open opener, rotation Rotation) (*logFile, error) {
	f := &logFile{path: path, open: open, rotation: rotation, users: 1}
	f.closeToRename = cannotRenameOpenFile
	// Opening a FIFO waits for a reader, so it must not happen under the list's lock.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return f, f.reopenLocked(fileMode)
	}
	logFiles.Lock()
	defer logFiles.Unlock()
	logFiles.list = slices.DeleteFunc(logFiles.list, func(p weak.Pointer[logFile]) bool { return p.Value() == nil })
	for _, p := range logFiles.list {
		other := p.Value()
		if other == nil || rotation.MaxSize == 0 && other.rotation.MaxSize == 0 {
			continue
		}
		if joined, err := other.join(path, open, rotation); joined || err != nil {
			return other, err
		}
	}
	if err := f.reopenLocked(fileMode); err != nil {
		return nil, err
	}
	logFiles.list = append(logFiles.list, weak.Make(f))
	return f, nil
}

// join adds a user if path names f, perhaps by a link or in another letter case.
func (f *logFile) join(path string, open opener, rotation Rotation) (joined bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.users == 0 || path != f.path && !samePath(path, f.path) {
		return false, nil
	}
	if rotation != f.rotation {
		return false, fmt.Errorf("open %s: another sink has it open with a different rotation, %+v", path, f.rotation)
	}
	// The new user's opener may refuse the path, as Setup's does a link out of its folder.
	file, err := open(fileMode)
	if err == nil {
		err = f.useLocked(file)
	}
	if err != nil {
		return false, err
	}
	f.users++
	return true, nil
}

func (f *logFile) writeLocked(line []byte) error {
	if f.file == nil {
		if err := f.reopenLocked(fileMode); err != nil {
			return err
		}
	}
	if f.rotates {
		f.size += f.lengthLocked(line)
	}
	return f.lines.write(line)
}

// lengthLocked returns the number of bytes that writing line adds to the file.
func (f *logFile) lengthLocked(line []byte) int64 {
	if f.lines.partial.Load() {
		return int64(len(line)) + 1
	}
	return int64(len(line))
}

// reopenLocked opens the file by its path. If that fails, it keeps the old one.
func (f *logFile) reopenLocked(mode fs.FileMode) error {
	file, err := f.open(mode)
	if err != nil {
		return err
	}
	return f.useLocked(file)
}

// useLocked switches to file, and closes the old one.
func (f *logFile) useLocked(file *os.File) error {
	info, err := file.Stat()
	if err != nil && f.rotation.MaxSize > 0 {
		return errors.Join(err, file.Close())
	}
	if f.rotates = f.rotation.MaxSize > 0 && info.Mode().IsRegular(); f.rotates {
		f.size = info.Size()
	}
	lines := newLineWriter(file)
	if f.file != nil && f.lines.partial.Load() && sameFile(f.file, file) { // its end may not be readable
		lines.partial.Store(true)
	}
	err = f.closeLocked()
	f.file, f.lines = file, lines
	return err
}

func (f *logFile) closeLocked() error {
	file := f.file
	if file == nil {
		return nil
	}
	f.file = nil
	return file.Close()
}

func sameFile(a, b *os.File) bool {
	infoA, errA := a.Stat()
	infoB, errB := b.Stat()
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

func samePath(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
