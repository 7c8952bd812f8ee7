//go:build unix

package sock

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/inject"
)

// Close closes fd. It ignores an error, since the file descriptor is freed anyway.
func Close(fd int) { _ = unix.Close(fd) }

// CloseOnExec stops child processes from inheriting fd.
func CloseOnExec(fd int) { unix.CloseOnExec(fd) }

// Dup returns a second descriptor for fd's open file.
func Dup(fd int) (int, error) {
	// The duplicate is at least 3, because Go ends the process if a write to standard
	// output or standard error meets a broken pipe.
	dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 3)
	return dup, os.NewSyscallError("fcntl", err)
}

// SetNonblocking sets O_NONBLOCK, which also affects every duplicate of fd.
func SetNonblocking(fd int) error { return os.NewSyscallError("fcntl", unix.SetNonblock(fd, true)) }

// IsStored reports whether fd is a regular file, a directory or a block device. poll(2)
// always calls these ready, although reading them may wait for the disk.
func IsStored(fd int) (bool, error) {
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return false, os.NewSyscallError("fstat", err)
	}
	kind := stat.Mode & unix.S_IFMT
	return kind == unix.S_IFREG || kind == unix.S_IFDIR || kind == unix.S_IFBLK, nil
}

// IsStream reports whether fd cannot seek, like a pipe or a socket.
func IsStream(fd int) bool {
	_, err := unix.Seek(fd, 0, io.SeekCurrent)
	return errors.Is(err, unix.ESPIPE)
}

// Read reads into v from a non-blocking descriptor that is not a socket.
func (v *Vector) Read(fd int) (int, error) {
	if err := v.Inject(fd, inject.Read); err != nil {
		return 0, err
	}
	return v.readv(fd)
}

// Write writes v to a non-blocking descriptor that is not a socket.
func (v *Vector) Write(fd int) (int, error) {
	if err := v.Inject(fd, inject.Write); err != nil {
		return 0, err
	}
	return v.writev(fd)
}

// ReadAt reads into v from a file, and may wait.
func (v *Vector) ReadAt(fd int, offset int64) (int, error) {
	return v.transferParts(fd, offset, unix.Pread)
}

// WriteAt writes v to a file, and may wait.
func (v *Vector) WriteAt(fd int, offset int64) (int, error) {
	return v.transferParts(fd, offset, unix.Pwrite)
}

// TryLockDirectory takes an exclusive flock(2), and reports false if another open file holds
// it. A file system without locks counts as success. The lock lasts until the caller has both
// called unlock, which only Windows needs, and closed fd.
func TryLockDirectory(fd int) (unlock func(), ok bool) {
	return func() {}, !ShouldRetry(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB))
}
