package sock

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/inject"
)

// OptionsInherited says whether an accepted socket has its listener's options.
const OptionsInherited = true

// Accept takes a connection from a non-blocking listener. Pass shared if a duplicate of
// the listener may exist: its owner could make both blocking, so the Go scheduler has to
// be told of the call. The peer of a socket that is not IP is the zero address.
func Accept(listener int, shared bool) (fd int, peer inetaddr.Addr, err error) {
	const flags = unix.SOCK_NONBLOCK | unix.SOCK_CLOEXEC
	var name RawAddr
	size := uint32(unsafe.Sizeof(name))
	var r uintptr
	var errno syscall.Errno
	if shared {
		r, _, errno = unix.Syscall6(unix.SYS_ACCEPT4, uintptr(listener), uintptr(unsafe.Pointer(&name)), uintptr(unsafe.Pointer(&size)), flags, 0, 0)
	} else {
		r, _, errno = unix.RawSyscall6(unix.SYS_ACCEPT4, uintptr(listener), uintptr(unsafe.Pointer(&name)), uintptr(unsafe.Pointer(&size)), flags, 0, 0)
	}
	if errno != 0 {
		return -1, peer, errno
	}
	return int(r), name.Decode(nil), nil
}

// CloseSocket is a cheaper Close for sockets: it cannot block, so it bypasses the Go
// scheduler. To that end it turns off an SO_LINGER with a timeout, which makes close
// wait even on a non-blocking socket. The kernel still delivers unsent bytes.
func CloseSocket(fd int) {
	var linger unix.Linger
	size := uint32(unsafe.Sizeof(linger))
	_, _, errno := unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_LINGER,
		uintptr(unsafe.Pointer(&linger)), uintptr(unsafe.Pointer(&size)), 0)
	lingers := linger.Onoff != 0 && linger.Linger != 0
	if errno != 0 || lingers && unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{}) != nil {
		Close(fd) // this may wait, as for a file that has to be flushed
		return
	}
	_, _, _ = unix.RawSyscall(unix.SYS_CLOSE, uintptr(fd), 0, 0)
}

func connect(fd int, remote syscall.Sockaddr) error {
	var name RawAddr
	size := name.setSyscall(remote)
	if size == 0 {
		return syscall.Connect(fd, remote) // looking up a path may wait
	}
	_, _, errno := unix.RawSyscall(unix.SYS_CONNECT, uintptr(fd), uintptr(unsafe.Pointer(&name)), uintptr(size))
	_, err := syscallResult(0, errno)
	return err
}

// deferPortChoice keeps bind from reserving a port. It ignores failure, which before
// Linux 4.2 only means that each connection takes a port of its own.
func deferPortChoice(fd int) { _ = setFlag(fd, unix.IPPROTO_IP, unix.IP_BIND_ADDRESS_NO_PORT, true) }

// unixName returns the name of a Unix socket, or of its peer. Package syscall would cut
// an abstract name at its first NUL.
func unixName(fd int, peer bool) string {
	call := uintptr(unix.SYS_GETSOCKNAME)
	if peer {
		call = unix.SYS_GETPEERNAME
	}
	var raw struct {
		family uint16
		path   [len(unix.RawSockaddrUnix{}.Path)]byte
	}
	size := uint32(unsafe.Sizeof(raw))
	_, _, errno := unix.RawSyscall(call, uintptr(fd), uintptr(unsafe.Pointer(&raw)), uintptr(unsafe.Pointer(&size)))
	length := min(int(size)-int(unsafe.Sizeof(raw.family)), len(raw.path))
	switch {
	case errno != 0 || raw.family != unix.AF_UNIX || length <= 0:
		return ""
	case raw.path[0] == 0:
		return "@" + string(raw.path[1:length])
	}
	return unix.ByteSliceToString(raw.path[:length])
}

func shutdownWrite(fd int) error {
	_, _, errno := unix.RawSyscall(unix.SYS_SHUTDOWN, uintptr(fd), unix.SHUT_WR, 0)
	_, err := syscallResult(0, errno)
	return err
}

// IsTCP reports whether fd is a TCP socket. A Multipath TCP socket is not.
func IsTCP(fd int) bool {
	protocol, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PROTOCOL)
	return err == nil && protocol == unix.IPPROTO_TCP
}

// HasInput reports whether a socket has unread bytes. It leaves the socket's pending
// error in place, unless it returns that.
func HasInput(fd int) (bool, error) {
	if n, err := unix.IoctlGetUint32(fd, unix.SIOCINQ); err != nil || n != 1 {
		return err == nil && n > 1, nil
	}
	// Multipath TCP also counts one byte for a connection that has ended or was refused.
	var first [1]byte
	n, _, err := unix.Recvfrom(fd, first[:], unix.MSG_PEEK|unix.MSG_DONTWAIT)
	if ShouldRetry(err) {
		return false, nil
	}
	return n > 0, err
}

func newSocket(domain, kind, protocol int) (int, error) {
	return unix.Socket(domain, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
}

// Unacknowledged returns how many of the bytes written to fd its peer has not yet
// acknowledged, if the system can tell. A FIN counts as one byte. gVisor cannot tell for TCP.
func Unacknowledged(fd int) (n int, known bool) {
	queued, err := unix.IoctlGetUint32(fd, unix.SIOCOUTQ)
	switch {
	case err != nil, inject.Imitates(inject.NoUnacknowledged):
		return 0, false
	case inject.Imitates(inject.BSDUnacknowledged):
		return asBSDCount(fd, int(queued)), true
	}
	return int(queued), true
}

// asBSDCount returns what macOS and FreeBSD would count where Linux counts queued.
func asBSDCount(fd, queued int) int {
	info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return queued
	}
	switch info.State {
	case unix.BPF_TCP_CLOSE:
		return 0
	case unix.BPF_TCP_FIN_WAIT1, unix.BPF_TCP_CLOSING, unix.BPF_TCP_LAST_ACK:
		return max(queued-1, 0)
	}
	return queued
}

func setKeepAlivePeriod(fd, seconds int) error {
	if err := unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPIDLE, seconds); err != nil {
		return err
	}
	return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, min(seconds, keepAliveProbeSeconds))
}
