package unread

import "golang.org/x/sys/unix"

// Any reports whether a socket holds input. It leaves a pending error in place.
func Any(fd int) bool {
	n, err := unix.IoctlGetUint32(fd, unix.SIOCINQ)
	return err == nil && n > 0
}
