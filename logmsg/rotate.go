package logmsg

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/goace/goace/logmsg/internal/limit"
)

const (
	defaultOldFiles      = 5
	rotationRetryDelay   = time.Second
	cannotRenameOpenFile = runtime.GOOS == "windows"
)

// Rotation limits the size of a log file; see [RotatingFile]. The zero value sets no
// limit.
type Rotation struct {
	// MaxSize is the number of bytes that a file may hold. Zero turns rotation off.
	MaxSize int64
	// OldFiles is the number of full files to keep besides the present one, at most
	// 1000, as a rotation renames each while logging waits. Zero means 5.
	OldFiles int
}

// checked returns r with its defaults filled in, so that equal effects compare equal.
func (r Rotation) checked() (Rotation, error) {
	switch {
	case r.MaxSize < 0:
		return r, fmt.Errorf("want a Rotation.MaxSize of 0 or more, not %d", r.MaxSize)
	case r.OldFiles < 0 || r.OldFiles > limit.OldFiles:
		return r, fmt.Errorf("want a Rotation.OldFiles from 0 to %d, not %d", limit.OldFiles, r.OldFiles)
	case r.MaxSize == 0:
		return Rotation{}, nil
	}
	r.OldFiles = cmp.Or(r.OldFiles, defaultOldFiles)
	return r, nil
}

// errRotate marks the report of a failed rotation.
var errRotate = errors.New("logmsg: rotate")

// rotationState is the part of a logFile that only rotation uses.
type rotationState struct {
	rotates       bool      // there is a limit, and the file is one that can be renamed
	closeToRename bool      // cannotRenameOpenFile, except in tests
	size          int64     // the file's length when last measured, plus the records since
	retryAt       time.Time // when a failed rotation may be tried again
	reported      bool      // OnError has been told that rotation is failing
}

// makeRoomLocked rotates the file if line does not fit. Of a run of failures, it
// returns only the first.
func (f *logFile) makeRoomLocked(line []byte) error {
	if f.file == nil || f.fitsLocked(line) || time.Now().Before(f.retryAt) {
		return nil
	}
	err := f.rotateLocked(line)
	if err == nil {
		f.reported = false
		return nil
	}
	f.retryAt = time.Now().Add(rotationRetryDelay)
	if f.reported {
		return nil
	}
	f.reported = true
	return fmt.Errorf("%w %s: %w", errRotate, f.path, err)
}

func (f *logFile) fitsLocked(line []byte) bool {
	return !f.rotates || f.size == 0 || f.lengthLocked(line) <= f.rotation.MaxSize-f.size
}

func (f *logFile) rotateLocked(line []byte) error {
	info, err := f.measureLocked()
	if err != nil || f.fitsLocked(line) {
		return err
	}
	target, err := followLinks(f.path)
	if errors.Is(err, errDescriptor) {
		f.rotates = false
		return nil
	} else if err != nil {
		return err
	}
	// With the folder open, a link that is changed meanwhile cannot redirect the renaming.
	dir, err := os.OpenRoot(filepath.Dir(target))
	if err != nil {
		return err
	}
	defer func() { _ = dir.Close() }() // it holds no data
	name := filepath.Base(target)
	if named, err := dir.Lstat(name); err != nil {
		return err
	} else if !os.SameFile(info, named) {
		return errors.New("another file has taken its place")
	}
	if err := shiftOldFiles(dir, name, f.rotation.OldFiles); err != nil {
		return err
	}
	return f.replaceLocked(dir, name, info.Mode().Perm())
}

// measureLocked catches up with another program that has truncated, moved or
// removed the file.
func (f *logFile) measureLocked() (fs.FileInfo, error) {
	info, err := f.file.Stat()
	if err != nil {
		return nil, err
	}
	if named, err := os.Stat(f.path); err == nil && os.SameFile(info, named) {
		f.size = info.Size()
		return info, nil
	}
	if err := f.reopenLocked(info.Mode().Perm()); err != nil {
		return nil, err
	}
	return f.file.Stat()
}

// replaceLocked makes the file old file 1, and opens a new one. Whichever step fails,
// it stays with the file that it had, if that can still be opened.
func (f *logFile) replaceLocked(dir *os.Root, name string, mode fs.FileMode) error {
	var closeErr error
	if f.closeToRename {
		closeErr = f.closeLocked()
	}
	err := dir.Rename(name, oldName(name, 1))
	if err == nil {
		name = oldName(name, 1)
		err = f.reopenLocked(mode)
	}
	if f.file == nil {
		file, openErr := dir.OpenFile(name, fileFlags, mode)
		if openErr == nil {
			openErr = f.useLocked(file)
		}
		err = errors.Join(err, openErr)
	}
	return errors.Join(closeErr, err)
}

func oldName(name string, n int) string { return name + "." + strconv.Itoa(n) }

// shiftOldFiles frees the name of old file 1, unless that is the only one to keep.
// It moves only the files below the first free number, so that a rotation which
// fails again and again does not push out one old file each time.
func shiftOldFiles(dir *os.Root, name string, keep int) error {
	free := 1
	for ; free < keep; free++ {
		if _, err := dir.Lstat(oldName(name, free)); errors.Is(err, fs.ErrNotExist) {
			break
		} else if err != nil {
			return err
		}
	}
	for n := free; n > 1; n-- {
		if err := dir.Rename(oldName(name, n-1), oldName(name, n)); err != nil {
			return err
		}
	}
	return nil
}

// errDescriptor says that a path stands for an open descriptor, as /dev/stdout does.
// Even if that leads to a regular file, it would lead to the same one after a renaming.
var errDescriptor = errors.New("the path names a descriptor")

// followLinks is like [filepath.EvalSymlinks], but can fail with errDescriptor.
func followLinks(path string) (string, error) {
	const maxLinks = 255
	for range maxLinks {
		dir, name := filepath.Split(path)
		dir, err := filepath.EvalSymlinks(dir)
		if err != nil {
			return "", err
		}
		if dir == "/dev/fd" || strings.HasPrefix(dir, "/proc/") {
			return "", errDescriptor
		}
		path = filepath.Join(dir, name)
		if info, err := os.Lstat(path); err != nil || info.Mode()&fs.ModeSymlink == 0 {
			return path, err
		}
		if path, err = os.Readlink(path); err != nil {
			return "", err
		}
		if !filepath.IsAbs(path) {
			path = dir + string(filepath.Separator) + path // Join would resolve ".." before the links
		}
	}
	return "", errors.New("too many symbolic links")
}
