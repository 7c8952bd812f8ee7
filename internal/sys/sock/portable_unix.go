//go:build unix && !linux

package sock

import (
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/inetaddr"
)

// OptionsInherited says whether an accepted socket has its listener's options.
const OptionsInherited = false

type rawVector struct{}

func (*rawVector) clear() {}

// SendTo sends v as one message, to the connected peer if to is nil.
func (v *Vector) SendTo(fd int, to syscall.Sockaddr) (int, error) {
	var name unix.Sockaddr
	switch to := to.(type) {
	case *syscall.SockaddrInet4:
		name = &unix.SockaddrInet4{Port: to.Port, Addr: to.Addr}
	case *syscall.SockaddrInet6:
		name = &unix.SockaddrInet6{Port: to.Port, Addr: to.Addr, ZoneId: to.ZoneId}
	}
	return nonNegative(unix.SendmsgBuffers(fd, v.parts, nil, name, unix.MSG_DONTWAIT))
}

// RecvFrom receives one message into v.
func (v *Vector) RecvFrom(fd int) (n int, from inetaddr.Addr, truncated bool, err error) {
	n, _, flags, name, err := unix.RecvmsgBuffers(fd, v.parts, nil, unix.MSG_DONTWAIT)
	return max(n, 0), FromSockaddr(name, nil), flags&unix.MSG_TRUNC != 0, err
}

func (v *Vector) readv(fd int) (int, error) {
	return v.transferParts(fd, 0, func(fd int, p []byte, _ int64) (int, error) { return unix.Read(fd, p) })
}

func (v *Vector) writev(fd int) (int, error) {
	return v.transferParts(fd, 0, func(fd int, p []byte, _ int64) (int, error) { return unix.Write(fd, p) })
}

func recv(fd int, p []byte) (int, error) {
	n, _, err := unix.Recvfrom(fd, p, unix.MSG_DONTWAIT)
	return nonNegative(n, err)
}

func send(fd int, p []byte) (int, error) {
	return nonNegative(unix.SendmsgN(fd, p, nil, nil, unix.MSG_DONTWAIT))
}

// Accept takes a connection from a non-blocking listener. The peer of a socket
// that is not IP is the zero address.
func Accept(listener int, _ bool) (fd int, peer inetaddr.Addr, err error) {
	fd, err = openWithFlags(func() (int, error) {
		fd, name, err := syscall.Accept(listener)
		peer = fromSyscall(name)
		return fd, err
	})
	return fd, peer, err
}

func connect(fd int, remote syscall.Sockaddr) error { return syscall.Connect(fd, remote) }
func shutdownWrite(fd int) error                    { return unix.Shutdown(fd, unix.SHUT_WR) }

// deferPortChoice does nothing: only Linux can bind an address without a port.
func deferPortChoice(int) {}

// unixName returns the name of a Unix socket, or of its peer.
func unixName(fd int, peer bool) string {
	get := syscall.Getsockname
	if peer {
		get = syscall.Getpeername
	}
	name, _ := get(fd)
	if name, ok := name.(*syscall.SockaddrUnix); ok && name.Name != "@" {
		return name.Name
	}
	return ""
}

// HasInput always reports false: it is implemented only on Linux.
func HasInput(int) (bool, error) { return false, nil }

// CloseSocket is Close.
func CloseSocket(fd int) { Close(fd) }

func newSocket(domain, kind, protocol int) (int, error) {
	return openWithFlags(func() (int, error) { return unix.Socket(domain, kind, protocol) })
}

// openWithFlags makes the file descriptor that open returns non-blocking and closed on
// exec. It holds ForkLock so that no child process inherits it in between.
func openWithFlags(open func() (int, error)) (int, error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fd, err := open()
	if err != nil {
		return -1, err
	}
	unix.CloseOnExec(fd)
	if err := unix.SetNonblock(fd, true); err != nil {
		Close(fd)
		return -1, err
	}
	return fd, nil
}

// Unacknowledged returns the length of fd's send buffer, where TCP keeps bytes until the
// peer has acknowledged them, if the system can tell. A FIN does not count.
func Unacknowledged(fd int) (n int, known bool) {
	// x/sys has SO_NWRITE only for macOS, and lacks FreeBSD's FIONWRITE.
	const soNWrite, fioNWrite = 0x1024, 0x40046677
	var err error
	switch runtime.GOOS {
	case "darwin", "ios":
		n, err = unix.GetsockoptInt(fd, unix.SOL_SOCKET, soNWrite)
	case "freebsd":
		n, err = unix.IoctlGetInt(fd, fioNWrite)
	default:
		return 0, false
	}
	if err != nil {
		return 0, false
	}
	return n, true
}

func setKeepAlivePeriod(fd, seconds int) error {
	// The options' numbers differ, and x/sys lacks them for some systems.
	var idle, interval int
	switch runtime.GOOS {
	case "darwin", "ios":
		idle, interval = 0x10, 0x101
	case "freebsd", "dragonfly":
		idle, interval = 0x100, 0x200
	case "netbsd":
		idle, interval = 3, 5
	default:
		return nil
	}
	if err := unix.SetsockoptInt(fd, unix.IPPROTO_TCP, idle, seconds); err != nil {
		return err
	}
	return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, interval, min(seconds, keepAliveProbeSeconds))
}

// putFamily writes the start of a sockaddr, which on the BSDs is a length and a family.
func putFamily(sockaddr []byte, family uint16, length byte) {
	sockaddr[0], sockaddr[1] = length, byte(family)
}
