package sock

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

// These options are missing from package windows.
const (
	soAcceptConn       = 0x0002
	soError            = 0x1007
	soType             = 0x1008
	soConnectTime      = 0x700c
	soExclusiveAddrUse = ^windows.SO_REUSEADDR
)

func SetNonblocking(fd int) error {
	const fionbio = 0x8004667e
	err := ioctl(fd, fionbio, new(uint32(1)))
	if errors.Is(err, syscall.ENOTSOCK) {
		return fmt.Errorf("on Windows only a socket can be read and written as a stream: %w", errors.ErrUnsupported)
	}
	return callError("ioctlsocket", err)
}

// PrepareTransfers makes a socket non-blocking, as Winsock has no MSG_DONTWAIT. That does not
// disturb package net, whose calls on a duplicate are overlapped.
func PrepareTransfers(fd int) { _ = SetNonblocking(fd) } // fd may be a file

// PrepareListener keeps other programs from binding the same address. By Microsoft's manual, the
// address may then stay taken until the connections that the listener accepted have ended.
func PrepareListener(fd int, _ bool) error { return SetExclusiveAddr(fd) }

// SetExclusiveAddr sets SO_EXCLUSIVEADDRUSE.
func SetExclusiveAddr(fd int) error { return setFlag(fd, windows.SOL_SOCKET, soExclusiveAddrUse, true) }

func SetReuseAddr(fd int) error { return setFlag(fd, windows.SOL_SOCKET, windows.SO_REUSEADDR, true) }

func SetReusePort(int) error {
	return fmt.Errorf("there is no SO_REUSEPORT on Windows: %w", errors.ErrUnsupported)
}

func SetIPv6Only(fd int, only bool) error {
	return setFlag(fd, windows.IPPROTO_IPV6, windows.IPV6_V6ONLY, only)
}

func IsDualStack(fd int) bool {
	only, err := windows.GetsockoptInt(windows.Handle(fd), windows.IPPROTO_IPV6, windows.IPV6_V6ONLY)
	return err == nil && only == 0
}

func SetResetOnClose(fd int, reset bool) error {
	var linger struct{ on, seconds uint16 } // windows.Linger has fields of the wrong size
	if reset {
		linger.on = 1
	}
	return callError("setsockopt", windows.Setsockopt(windows.Handle(fd), windows.SOL_SOCKET, windows.SO_LINGER,
		(*byte)(unsafe.Pointer(&linger)), int32(unsafe.Sizeof(linger))))
}

func TuneTCP(fd int, nagle bool, keepAlive time.Duration) error {
	err := errors.Join(
		setFlag(fd, windows.IPPROTO_TCP, windows.TCP_NODELAY, !nagle),
		setFlag(fd, windows.SOL_SOCKET, windows.SO_KEEPALIVE, keepAlive >= 0))
	if err != nil || keepAlive < 0 {
		return err
	}
	// Every version of Windows has this call, while TCP_KEEPIDLE is recent.
	seconds := uint32(min((cmp.Or(keepAlive, defaultKeepAlive)-1)/time.Second+1, math.MaxInt32/1000))
	times := windows.TCPKeepalive{OnOff: 1, Time: 1000 * seconds, Interval: 1000 * min(seconds, keepAliveProbeSeconds)}
	return callError("wsaioctl", windows.WSAIoctl(windows.Handle(fd), windows.SIO_KEEPALIVE_VALS,
		(*byte)(unsafe.Pointer(&times)), uint32(unsafe.Sizeof(times)), nil, 0, new(uint32), nil, 0))
}

func setFlag(fd, level, option int, on bool) error {
	value := 0
	if on {
		value = 1
	}
	return callError("setsockopt", windows.SetsockoptInt(windows.Handle(fd), level, option, value))
}
