package sock

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"strings"
	"syscall"
)

// IsAbstract reports whether name is in Linux's abstract namespace, and so has no file.
func IsAbstract(name string) bool {
	return runtime.GOOS == "linux" && name != "" && (name[0] == '@' || name[0] == 0)
}

// CheckUnixName returns an error if no Unix socket can have the name. That also matches
// the error which the system call named by call would give.
func CheckUnixName(call, name string) error {
	const size = len(syscall.RawSockaddrUnix{}.Path)
	refuse := func(errno syscall.Errno, format string, arg any) error {
		return Matching(fmt.Errorf(format, arg), os.NewSyscallError(call, errno))
	}
	if IsAbstract(name) {
		if len(name) > size {
			return refuse(syscall.EINVAL, "an abstract name must have at most %d bytes", size)
		}
		return nil
	}
	if runtime.GOOS == "windows" && strings.HasPrefix(name, "@") { // package syscall would make it abstract
		return fmt.Errorf("there are no abstract names on Windows: %w", errors.ErrUnsupported)
	}
	if scheme, _, ok := strings.Cut(name, ":/"); ok && scheme != "" && !strings.Contains(scheme, "/") {
		// A URL is also a relative path, if a directory has the name of its scheme.
		if _, err := os.Lstat(scheme + ":"); errors.Is(err, fs.ErrNotExist) {
			return refuse(syscall.ENOENT, "%q is the scheme of a URL; give only the socket's path", scheme+":")
		}
	}
	if name == "" || len(name) >= size || strings.Contains(name, "\x00") {
		return refuse(syscall.EINVAL, "a socket's path must have 1 to %d bytes, none of them NUL", size-1)
	}
	return nil
}
