package acceptor

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/goace/goace/internal/sys/sock"
)

// Unix is the path of a Unix socket, or on Linux an abstract name that begins
// with "@" or NUL and may have any bytes after that. A socket file whose socket is
// gone is replaced; a live socket or any other file is an error that wraps
// [syscall.EADDRINUSE]. Closing the acceptor removes the file.
//
// On Windows, finding out that a socket is live takes a connection to it, and one that
// refuses the connection counts as gone. A name that begins with "@" is an error there
// that matches [errors.ErrUnsupported].
type Unix string

// lockTimeout bounds the wait for a directory that another process keeps locked. After
// it, the acceptor goes on without the lock.
const lockTimeout = time.Second

// A socketFile is the file that an acceptor made.
type socketFile struct {
	path string
	info fs.FileInfo
}

func openUnix(path string, cfg *Config) (socket, error) {
	name := &syscall.SockaddrUnix{Name: path}
	if err := sock.CheckUnixName("bind", path); err != nil {
		return socket{}, err
	}
	noOptions := func(int) error { return nil }
	if sock.IsAbstract(path) {
		fd, err := listen(name, cfg, noOptions)
		return socket{fd: fd}, err
	}
	absolute, err := filepath.Abs(path)
	if err != nil {
		return socket{}, err
	}
	defer lockDirectory(filepath.Dir(absolute))()
	if isStale(path) {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return socket{}, err
		}
	}
	fd, err := listen(name, cfg, noOptions)
	if err != nil {
		return socket{}, err
	}
	info, _ := os.Lstat(path) // if it is gone already, there is nothing to remove later
	return socket{fd: fd, file: &socketFile{absolute, info}}, nil
}

// lockDirectory locks the directory of a socket file. Without that, two acceptors could
// both find the file stale, and the slower would remove the other's new one.
func lockDirectory(path string) (unlock func()) {
	dir, err := os.Open(path + "/") // the slash makes it fail for a FIFO, whose open would block
	if err != nil {
		return func() {}
	}
	for start := time.Now(); time.Since(start) < lockTimeout; time.Sleep(time.Millisecond) {
		if release, ok := sock.TryLockDirectory(int(dir.Fd())); ok {
			return func() { release(); _ = dir.Close() }
		}
	}
	return func() { _ = dir.Close() }
}

// isStale reports whether path is a socket file to which no socket is bound.
func isStale(path string) bool {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	probe, err := net.DialUnix(probeNetwork, nil, &net.UnixAddr{Name: path})
	if err == nil {
		_ = probe.Close()
	}
	return errors.Is(err, probeRefused)
}

// remove deletes the file, unless another listener has since replaced it with its own.
func (f *socketFile) remove() {
	if f == nil {
		return
	}
	if info, err := os.Lstat(f.path); err == nil && os.SameFile(info, f.info) {
		_ = os.Remove(f.path) // one that stays is stale, and the next acceptor replaces it
	}
}
