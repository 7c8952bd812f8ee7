//go:build unix

package sysio

import (
	"net"
	"syscall"
)

// PeerClosed reports whether an end of file or an error has arrived on conn. It
// discards what the peer has sent, since an end of file would lie behind that. It
// does not wait.
func PeerClosed(conn *net.TCPConn) bool {
	raw, err := conn.SyscallConn()
	if err != nil {
		return true
	}
	closed := false
	err = raw.Control(func(fd uintptr) {
		const maxReads = 256 // a peer that never stops sending must not hold the caller
		var discard [4 << 10]byte
		for range maxReads {
			if n, err := syscall.Read(int(fd), discard[:]); n <= 0 && err != syscall.EINTR {
				closed = err != syscall.EAGAIN
				return
			}
		}
	})
	return closed || err != nil
}
