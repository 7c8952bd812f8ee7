package sock

import "golang.org/x/sys/unix"

// SendRoom returns about how many more bytes a stream socket's send buffer would take now.
func SendRoom(fd int) int {
	size, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF)
	queued, known := Unacknowledged(fd)
	if err != nil || !known {
		return 0
	}
	return max(size-queued, 0)
}
