//go:build unix

package sock

import (
	"errors"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/inject"
)

const maxIdleSeconds = 32767 // Linux refuses more

// New is socket(2) for a socket that is non-blocking and closed on exec.
func New(domain, kind, protocol int) (int, error) {
	fd, err := newSocket(domain, kind, protocol)
	return fd, os.NewSyscallError("socket", err)
}

// Bind gives fd its local address.
func Bind(fd int, local syscall.Sockaddr) error {
	return os.NewSyscallError("bind", syscall.Bind(fd, local))
}

// Listen makes fd a listener. The kernel caps the backlog.
func Listen(fd, backlog int) error { return os.NewSyscallError("listen", unix.Listen(fd, backlog)) }

// Connect starts connecting. Once fd is writable, Connected tells the outcome.
func Connect(fd int, remote syscall.Sockaddr) error {
	err := connect(fd, remote)
	if errors.Is(err, unix.EINPROGRESS) || errors.Is(err, unix.EINTR) {
		return nil
	}
	return os.NewSyscallError("connect", err)
}

// Connected reports whether a Connect has succeeded. False without an error means that
// it is still in progress, which can follow a spurious readiness event.
func Connected(fd int) (bool, error) {
	code, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ERROR)
	switch {
	case err != nil:
		return false, os.NewSyscallError("getsockopt", err)
	case code != 0:
		return false, os.NewSyscallError("connect", syscall.Errno(code))
	}
	peer, err := Getpeername(fd)
	if err != nil {
		return false, nil
	}
	return connectedToOther(fd, peer)
}

// PeerAddr returns the IP address that fd is connected to, or the zero address.
func PeerAddr(fd int) inetaddr.Addr {
	addr, _ := Getpeername(fd)
	return addr
}

// Getsockname is [LocalAddr] with the system call's error, a bare [syscall.Errno].
func Getsockname(fd int) (inetaddr.Addr, error) {
	name, err := syscall.Getsockname(fd)
	return fromSyscall(name), err
}

// Getpeername is [PeerAddr] with the system call's error, a bare [syscall.Errno].
func Getpeername(fd int) (inetaddr.Addr, error) {
	name, err := syscall.Getpeername(fd)
	return fromSyscall(name), err
}

// UnixNames returns the names of a Unix socket and of its peer, where they have any.
func UnixNames(fd int) (local, peer string) { return unixName(fd, false), unixName(fd, true) }

// CheckStream returns an error unless fd is a stream socket that is a listener if
// listening is true, and no listener otherwise.
func CheckStream(fd int, listening bool) error {
	kind, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
	if err != nil {
		return os.NewSyscallError("getsockopt", err)
	}
	if kind != unix.SOCK_STREAM {
		return errors.New("not a stream socket")
	}
	switch accepts, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ACCEPTCONN); {
	case err != nil: // macOS cannot tell
	case listening && accepts == 0:
		return errors.New("socket is not listening")
	case !listening && accepts != 0:
		return errors.New("socket is a listener")
	}
	return nil
}

// Ready reports whether a read and a write on fd would return something at once:
// bytes, the end of file or an error.
func Ready(fd int) (readable, writable bool) {
	const failed = unix.POLLERR | unix.POLLHUP
	polled := [1]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN | unix.POLLOUT}}
	_, err := unix.Poll(polled[:], 0)
	for errors.Is(err, unix.EINTR) {
		_, err = unix.Poll(polled[:], 0)
	}
	return polled[0].Revents&(unix.POLLIN|failed) != 0, polled[0].Revents&(unix.POLLOUT|failed) != 0
}

// ShutdownWrite sends end of file.
func ShutdownWrite(fd int) error {
	return os.NewSyscallError("shutdown", shutdownWrite(fd))
}

// ShutdownRead makes a Unix socket refuse further input. On Linux, what it holds
// can still be read.
func ShutdownRead(fd int) error {
	return os.NewSyscallError("shutdown", unix.Shutdown(fd, unix.SHUT_RD))
}

// SetResetOnClose chooses whether Close drops unsent bytes and sends a TCP reset. On
// macOS it fails with ECONNRESET once both directions have ended, by a reset or otherwise.
func SetResetOnClose(fd int, reset bool) error {
	var linger unix.Linger
	if reset {
		linger.Onoff = 1
	}
	err := unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &linger)
	if inject.Imitates(inject.OptionsRefused) {
		err = unix.EINVAL
	}
	if refusedAsEnded(fd, err) {
		err = unix.ECONNRESET
	}
	return os.NewSyscallError("setsockopt", err)
}

// TuneTCP sets TCP_NODELAY and the keep-alive options. A keepAlive of zero means one
// minute, and a negative one turns keep-alive off. It skips an option that the socket's
// protocol lacks, as Multipath TCP does in older kernels. It also skips a connection that
// has been reset, so that reading gives the input from before the reset, and then the reset.
func TuneTCP(fd int, nagle bool, keepAlive time.Duration) error {
	if err := setTCPOptions(fd, nagle, keepAlive); !refusedAsEnded(fd, err) {
		return err
	}
	return nil
}

// refusedAsEnded reports whether setsockopt failed because the connection has ended. macOS
// then answers EINVAL, and FreeBSD ECONNRESET. It leaves the socket's pending error in place.
func refusedAsEnded(fd int, err error) bool {
	if !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.ECONNRESET) {
		return false
	}
	_, err = Getpeername(fd)
	return err != nil
}

func setTCPOptions(fd int, nagle bool, keepAlive time.Duration) error {
	if keepAlive == 0 {
		keepAlive = defaultKeepAlive
	}
	err := errors.Join(
		unlessLacking(setFlag(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, !nagle)),
		unlessLacking(setFlag(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, keepAlive > 0)))
	if err != nil || keepAlive < 0 {
		return err
	}
	seconds := min((keepAlive-1)/time.Second+1, maxIdleSeconds)
	return unlessLacking(os.NewSyscallError("setsockopt", setKeepAlivePeriod(fd, int(seconds))))
}

// unlessLacking returns an error of setsockopt, or nil if the protocol has no such option.
func unlessLacking(err error) error {
	if errors.Is(err, unix.ENOPROTOOPT) || errors.Is(err, unix.EOPNOTSUPP) {
		return nil
	}
	return err
}

// SetReuseAddr sets SO_REUSEADDR.
func SetReuseAddr(fd int) error { return setFlag(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, true) }

// SetReusePort sets SO_REUSEPORT.
func SetReusePort(fd int) error { return setFlag(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, true) }

// SetIPv6Only says whether an IPv6 socket refuses IPv4.
func SetIPv6Only(fd int, only bool) error {
	return setFlag(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, only)
}

// IsDualStack reports whether fd is an IPv6 socket that can use IPv4 too.
func IsDualStack(fd int) bool {
	only, err := unix.GetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY)
	return err == nil && only == 0
}

func setFlag(fd, level, option int, on bool) error {
	if inject.Imitates(inject.OptionsRefused) {
		return os.NewSyscallError("setsockopt", unix.EINVAL)
	}
	value := 0
	if on {
		value = 1
	}
	return os.NewSyscallError("setsockopt", unix.SetsockoptInt(fd, level, option, value))
}
