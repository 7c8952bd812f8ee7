package sock

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"

	"github.com/goace/goace/inetaddr"
)

// The files for Unix document the functions of the files for Windows. Package net, which this
// package imports, has started Winsock.

const OptionsInherited = false

// These calls are missing from package windows.
var (
	winsock     = windows.NewLazySystemDLL("ws2_32.dll")
	acceptCall  = winsock.NewProc("accept")
	ioctlCall   = winsock.NewProc("ioctlsocket")
	wsaPollCall = winsock.NewProc("WSAPoll")
)

const socketFlags = windows.WSA_FLAG_OVERLAPPED | windows.WSA_FLAG_NO_HANDLE_INHERIT

func New(domain, kind, protocol int) (int, error) {
	h, err := windows.WSASocket(int32(domain), int32(kind), int32(protocol), nil, 0, socketFlags)
	if err != nil {
		return -1, callError("socket", err)
	}
	return nonblockingOrClosed(int(h))
}

func nonblockingOrClosed(fd int) (int, error) {
	if err := SetNonblocking(fd); err != nil {
		Close(fd)
		return -1, err
	}
	return fd, nil
}

func Bind(fd int, local syscall.Sockaddr) error {
	err := syscall.Bind(syscall.Handle(fd), local)
	if errors.Is(err, windows.WSAEACCES) {
		err = syscall.EADDRINUSE // Windows has no privileged ports, so another owner has this one to itself
	}
	return callError("bind", err)
}

func Listen(fd, backlog int) error {
	const plainLimit = 200 // Windows cuts a larger backlog to this, unless it is negated (SOMAXCONN_HINT)
	if backlog > plainLimit {
		backlog = -min(backlog, math.MaxUint16)
	}
	return callError("listen", windows.Listen(windows.Handle(fd), backlog))
}

func Accept(listener int, _ bool) (fd int, peer inetaddr.Addr, err error) {
	var name syscall.RawSockaddrAny
	size := int32(unsafe.Sizeof(name))
	h, _, err := acceptCall.Call(uintptr(listener), uintptr(unsafe.Pointer(&name)), uintptr(unsafe.Pointer(&size)))
	if windows.Handle(h) == windows.InvalidHandle {
		if errors.Is(err, windows.WSAENOTCONN) { // from Wine, for a connection that was reset in the backlog
			err = syscall.ECONNABORTED
		}
		return -1, peer, Translate(err)
	}
	CloseOnExec(int(h))
	fd, err = nonblockingOrClosed(int(h))
	return fd, decode(&name), err
}

// decode converts an IP address as Winsock gives it. Any other gives the zero address.
func decode(raw *syscall.RawSockaddrAny) inetaddr.Addr {
	return (*RawAddr)(unsafe.Pointer(raw)).Decode(nil)
}

func Connect(fd int, remote syscall.Sockaddr) error {
	switch name := remote.(type) {
	case *syscall.SockaddrUnix:
		// Winsock says that a missing path has refused, or that the network is down.
		if _, err := os.Lstat(name.Name); errors.Is(err, fs.ErrNotExist) {
			return os.NewSyscallError("connect", syscall.ENOENT)
		}
	case *syscall.SockaddrInet4:
		// Linux takes 0.0.0.0 for the socket's own address, while Windows refuses it.
		if name.Addr != [4]byte{} {
			break
		}
		if own := LocalAddr(fd).IP(); own.Is4() && !own.IsUnspecified() {
			remote = &syscall.SockaddrInet4{Addr: own.As4(), Port: name.Port}
		}
	}
	if fromSyscall(remote).IP().IsLoopback() {
		sendOneSYN(fd)
	}
	err := syscall.Connect(syscall.Handle(fd), remote)
	if errors.Is(err, windows.WSAEWOULDBLOCK) {
		return nil
	}
	return callError("connect", err)
}

// sendOneSYN makes a refused connect fail at once. Windows would otherwise try again for
// two seconds. Package net does the same on loopback, where no packet is lost.
func sendOneSYN(fd int) {
	const sioTCPInitialRTO = windows.IOC_IN | windows.IOC_VENDOR | 17
	const defaultRTT, noRetransmissions = 0xffff, 0xfe
	parameters := struct {
		rtt             uint16
		retransmissions uint8
	}{defaultRTT, noRetransmissions}
	_ = windows.WSAIoctl(windows.Handle(fd), sioTCPInitialRTO, // fails for UDP
		(*byte)(unsafe.Pointer(&parameters)), uint32(unsafe.Sizeof(parameters)), nil, 0, new(uint32), nil, 0)
}

func Connected(fd int) (bool, error) {
	broken := pollNow(fd)&pollError != 0 // first, so that SO_ERROR has the cause if there is one
	code, err := windows.GetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, soError)
	switch {
	case err != nil:
		return false, callError("getsockopt", err)
	case code != 0:
		return false, callError("connect", syscall.Errno(code))
	case broken: // it stays ready, so a caller that waited again would spin
		return false, os.NewSyscallError("connect", syscall.ECONNRESET)
	}
	peer, err := Getpeername(fd)
	if err != nil || !hasConnected(fd) {
		return false, nil
	}
	return connectedToOther(fd, peer)
}

// hasConnected is needed because getpeername also succeeds during a connect.
func hasConnected(fd int) bool {
	seconds, err := windows.GetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, soConnectTime)
	return err != nil || seconds != -1
}

func PeerAddr(fd int) inetaddr.Addr {
	addr, err := Getpeername(fd)
	if err != nil || !hasConnected(fd) {
		return inetaddr.Addr{}
	}
	return addr
}

func Getsockname(fd int) (inetaddr.Addr, error) {
	name, err := syscall.Getsockname(syscall.Handle(fd))
	return fromSyscall(name), Translate(err)
}

func Getpeername(fd int) (inetaddr.Addr, error) {
	name, err := syscall.Getpeername(syscall.Handle(fd))
	return fromSyscall(name), Translate(err)
}

func UnixNames(fd int) (local, peer string) {
	path := func(name syscall.Sockaddr, _ error) string {
		if name, ok := name.(*syscall.SockaddrUnix); ok && name.Name != "@" {
			return name.Name
		}
		return ""
	}
	return path(syscall.Getsockname(syscall.Handle(fd))), path(syscall.Getpeername(syscall.Handle(fd)))
}

func CheckStream(fd int, listening bool) error {
	if !isSocket(windows.Handle(fd)) {
		return callError("getsockopt", windows.WSAENOTSOCK)
	}
	kind, err := windows.GetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, soType)
	if err != nil {
		return callError("getsockopt", err)
	}
	accepts, err := windows.GetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, soAcceptConn)
	switch {
	case kind != windows.SOCK_STREAM:
		return errors.New("not a stream socket")
	case err == nil && listening && accepts == 0:
		return errors.New("socket is not listening")
	case err == nil && !listening && accepts != 0:
		return errors.New("socket is a listener")
	}
	return callError("getsockopt", err)
}

// The conditions of WSAPoll.
const (
	pollError  = 0x0001
	pollHangUp = 0x0002
	pollWrite  = 0x0010
	pollRead   = 0x0100
)

// pollNow returns the conditions that hold for a socket.
func pollNow(fd int) int16 {
	polled := struct {
		socket        windows.Handle
		wanted, found int16
	}{socket: windows.Handle(fd), wanted: pollRead | pollWrite}
	_, _, _ = wsaPollCall.Call(uintptr(unsafe.Pointer(&polled)), 1, 0) // a failure finds none
	return polled.found
}

func Ready(fd int) (readable, writable bool) {
	found := pollNow(fd)
	// Unlike poll(2), WSAPoll calls it a hang-up when only the peer's output has ended.
	return found&(pollRead|pollError|pollHangUp) != 0, found&(pollWrite|pollError) != 0
}

func HasInput(fd int) (bool, error) {
	const fionread = 0x4004667f
	var n uint32
	return ioctl(fd, fionread, &n) == nil && n > 0, nil
}

func ioctl(fd int, request uint32, arg *uint32) error {
	if result, _, err := ioctlCall.Call(uintptr(fd), uintptr(request), uintptr(unsafe.Pointer(arg))); int32(result) != 0 {
		return Translate(err)
	}
	return nil
}

func ShutdownWrite(fd int) error {
	return callError("shutdown", windows.Shutdown(windows.Handle(fd), windows.SHUT_WR))
}

// ShutdownRead is unsupported, since on Windows it drops the input that the socket holds.
func ShutdownRead(int) error { return os.NewSyscallError("shutdown", errors.ErrUnsupported) }

// deferPortChoice does nothing: only Linux can bind an address without a port.
func deferPortChoice(int) {}
