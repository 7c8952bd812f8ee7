//go:build unix || windows

package sock

import (
	"os"
	"syscall"
	"time"

	"github.com/goace/goace/inetaddr"
)

const (
	defaultKeepAlive      = time.Minute
	keepAliveProbeSeconds = 15
)

// LocalAddr returns the IP address that fd is bound to, or the zero address.
func LocalAddr(fd int) inetaddr.Addr {
	addr, _ := Getsockname(fd)
	return addr
}

// ResetOnClose makes the coming Close send a TCP reset.
func ResetOnClose(fd int) {
	_ = SetResetOnClose(fd, true) // fails only if the connection has ended already
}

// connectedToOther is the verdict of Connected on a socket that has a peer. If nobody listens on
// a local port, the kernel can choose that very port as the source, and the socket then
// connects to itself.
func connectedToOther(fd int, peer inetaddr.Addr) (bool, error) {
	if peer.Port() != 0 && peer == LocalAddr(fd) {
		ResetOnClose(fd) // or TIME_WAIT would keep the server from its port
		return false, os.NewSyscallError("connect", syscall.ECONNREFUSED)
	}
	return true, nil
}
