//go:build !windows

package udp

import "os"

// A File lets goroutines wait until a socket is ready, through its SyscallConn and its
// deadlines. Closing it closes the socket.
type File = os.File

// NewFile returns a File that owns the non-blocking socket fd.
func NewFile(fd int) *File { return os.NewFile(uintptr(fd), "udp") }
