package sock

import (
	"errors"
	"runtime"
	"syscall"
)

// MultipathTCP is Linux's IPPROTO_MPTCP.
const MultipathTCP = 262

// NewStream returns a stream socket of the address's family, with its default protocol.
func NewStream(family syscall.Sockaddr) (int, error) { return NewStreamWith(family, 0) }

// NewStreamWith is NewStream with a protocol number, which a Unix socket ignores. Where
// the system does not give MultipathTCP, the socket is TCP.
func NewStreamWith(family syscall.Sockaddr, protocol int) (int, error) {
	var domain int
	switch family.(type) {
	case *syscall.SockaddrInet4:
		domain = syscall.AF_INET
	case *syscall.SockaddrInet6:
		domain = syscall.AF_INET6
	default:
		domain, protocol = syscall.AF_UNIX, 0
	}
	if protocol != MultipathTCP {
		return New(domain, syscall.SOCK_STREAM, protocol)
	}
	if runtime.GOOS == "linux" {
		// An old kernel, one built without it, the sysctl and a security policy each refuse
		// with a different error. Only a shortage, which passes, is no reason to use TCP.
		fd, err := New(domain, syscall.SOCK_STREAM, protocol)
		if err == nil || IsOutOfMemory(err) || errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) {
			return fd, err
		}
	}
	return New(domain, syscall.SOCK_STREAM, 0)
}
