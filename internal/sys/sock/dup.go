package sock

import (
	"errors"
	"syscall"
)

// DupConn duplicates c's file descriptor. The caller closes the duplicate.
func DupConn(c syscall.Conn) (fd int, err error) {
	if c == nil {
		return -1, errors.New("nil descriptor source")
	}
	raw, err := c.SyscallConn()
	if err != nil {
		return -1, err
	}
	if controlErr := raw.Control(func(original uintptr) { fd, err = Dup(int(original)) }); controlErr != nil {
		return -1, controlErr
	}
	return fd, err
}
