package sock

import (
	"os"
	"syscall"

	"golang.org/x/sys/windows"
)

// linuxErrors has, for Windows' error numbers, those that Linux gives for the same event. Package
// syscall defines the latter on Windows too, but no call of Windows returns them.
var linuxErrors = map[syscall.Errno]syscall.Errno{
	windows.ERROR_INVALID_HANDLE:    syscall.EBADF,
	windows.ERROR_NOT_ENOUGH_MEMORY: syscall.ENOMEM,
	windows.ERROR_DISK_FULL:         syscall.ENOSPC,
	windows.WSAEACCES:               syscall.EACCES,
	windows.WSAEADDRINUSE:           syscall.EADDRINUSE,
	windows.WSAEADDRNOTAVAIL:        syscall.EADDRNOTAVAIL,
	windows.WSAEAFNOSUPPORT:         syscall.EAFNOSUPPORT,
	windows.WSAEALREADY:             syscall.EALREADY,
	windows.WSAEBADF:                syscall.EBADF,
	windows.WSAECONNABORTED:         syscall.ECONNRESET, // as when the peer resets after its end of file
	windows.WSAECONNREFUSED:         syscall.ECONNREFUSED,
	windows.WSAECONNRESET:           syscall.ECONNRESET,
	windows.WSAEDESTADDRREQ:         syscall.EDESTADDRREQ,
	windows.WSAEFAULT:               syscall.EINVAL, // as for an address of the wrong family
	windows.WSAEHOSTDOWN:            syscall.EHOSTDOWN,
	windows.WSAEHOSTUNREACH:         syscall.EHOSTUNREACH,
	windows.WSAEINPROGRESS:          syscall.EINPROGRESS,
	windows.WSAEINTR:                syscall.EINTR,
	windows.WSAEINVAL:               syscall.EINVAL,
	windows.WSAEISCONN:              syscall.EISCONN,
	windows.WSAEMFILE:               syscall.EMFILE,
	windows.WSAEMSGSIZE:             syscall.EMSGSIZE,
	windows.WSAENETDOWN:             syscall.ENETDOWN,
	windows.WSAENETRESET:            syscall.ETIMEDOUT, // keep-alive has failed
	windows.WSAENETUNREACH:          syscall.ENETUNREACH,
	windows.WSAENOBUFS:              syscall.ENOBUFS,
	windows.WSAENOPROTOOPT:          syscall.ENOPROTOOPT,
	windows.WSAENOTCONN:             syscall.ENOTCONN,
	windows.WSAENOTSOCK:             syscall.ENOTSOCK,
	windows.WSAEOPNOTSUPP:           syscall.EOPNOTSUPP,
	windows.WSAEPROTONOSUPPORT:      syscall.EPROTONOSUPPORT,
	windows.WSAEPROTOTYPE:           syscall.EPROTOTYPE,
	windows.WSAESHUTDOWN:            syscall.EPIPE,
	windows.WSAESOCKTNOSUPPORT:      syscall.ESOCKTNOSUPPORT,
	windows.WSAETIMEDOUT:            syscall.ETIMEDOUT,
	windows.WSAETOOMANYREFS:         syscall.ETOOMANYREFS,
	windows.WSAEWOULDBLOCK:          syscall.EAGAIN,
}

// Translate turns a bare error number of Windows into Linux's. It leaves other errors alone.
func Translate(err error) error {
	if errno, bare := err.(syscall.Errno); bare && linuxErrors[errno] != 0 { //nolint:errorlint // system calls do not wrap
		return linuxErrors[errno]
	}
	return err
}

func callError(call string, err error) error { return os.NewSyscallError(call, Translate(err)) }
