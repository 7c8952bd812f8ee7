package acceptor

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/goace/goace/internal/sys/sock"
)

// Unix is the path of a Unix socket, or on Linux an abstract name that begins
// with "@". A socket file whose socket is gone is replaced; a live socket or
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
	if limit := len(syscall.RawSockaddrUnix{}.Path) - 1; path == "" || len(path) > limit || strings.Contains(path, "\x00") {
		return socket{}, fmt.Errorf("a socket's path must have 1 to %d bytes, none of them NUL", limit)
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
	if isStale(path) {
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

// lockDirectory keeps two acceptors from finding one file stale, when the slower
// would remove the other's new one.
func lockDirectory(path string) (unlock func()) {
	dir, err := os.Open(path + "/") // fails for a FIFO, which would wait
	if err != nil {
		return func() {}
	}
	for start := time.Now(); !sock.TryLock(int(dir.Fd())) && time.Since(start) < lockPatience; {
		time.Sleep(time.Millisecond)
	}
	return func() { _ = dir.Close() }
}

// isStale asks with a datagram socket, which is refused only if nothing is bound to
// the file. A live stream socket is of the wrong type, and its server sees nothing.
func isStale(path string) bool {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	probe, err := net.DialUnix("unixgram", nil, &net.UnixAddr{Name: path})
	if err == nil {
		_ = probe.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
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
