package acceptor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/goace/goace/internal/sock"
)

// Unix is the path of a Unix socket, or on Linux an abstract name that begins
// with "@". A socket file at which nobody listens is replaced; a live socket or
// any other file is an error that wraps [syscall.EADDRINUSE]. Closing the acceptor
// removes the file.
type Unix string

// lockPatience bounds the wait for a directory that something else keeps locked.
const lockPatience = time.Second

// A socketFile is the file that an acceptor made.
type socketFile struct {
	path string
	info fs.FileInfo
}

func openUnix(path string, cfg *Config) (socket, error) {
	name := &syscall.SockaddrUnix{Name: path}
	if limit := len(syscall.RawSockaddrUnix{}.Path) - 1; path == "" || len(path) > limit {
		return socket{}, fmt.Errorf("a socket's path must have 1 to %d bytes", limit)
	}
	asIs := func(int) error { return nil }
	if runtime.GOOS == "linux" && strings.HasPrefix(path, "@") {
		fd, err := listen(name, cfg, asIs)
		return socket{fd: fd}, err
	}
	absolute, err := filepath.Abs(path)
	if err != nil {
		return socket{}, err
	}
	defer lockDirectory(filepath.Dir(absolute))()
	if isStale(name) {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return socket{}, err
		}
	}
	fd, err := listen(name, cfg, asIs)
	if err != nil {
		return socket{}, err
	}
	info, _ := os.Lstat(path) // if it is gone already, there is nothing to remove later
	return socket{fd: fd, file: &socketFile{absolute, info}}, nil
}

// lockDirectory keeps two acceptors from starting at once, when one could find
// the other bound but not yet listening, and take it for stale.
func lockDirectory(path string) (unlock func()) {
	dir, err := os.Open(path)
	if err != nil {
		return func() {}
	}
	for start := time.Now(); !sock.TryLock(int(dir.Fd())) && time.Since(start) < lockPatience; {
		time.Sleep(time.Millisecond)
	}
	return func() { _ = dir.Close() }
}

func isStale(name *syscall.SockaddrUnix) bool {
	if info, err := os.Lstat(name.Name); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	probe, err := sock.NewStream(name)
	if err != nil {
		return false
	}
	defer sock.Close(probe)
	return errors.Is(sock.Connect(probe, name), syscall.ECONNREFUSED)
}

// remove spares a successor's file of the same name.
func (f *socketFile) remove() {
	if f == nil {
		return
	}
	if info, err := os.Lstat(f.path); err == nil && os.SameFile(info, f.info) {
		_ = os.Remove(f.path) // one that stays is stale, and the next acceptor replaces it
	}
}
