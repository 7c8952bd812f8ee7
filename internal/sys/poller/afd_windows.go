package poller

import (
	"errors"
	"fmt"
	"math"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

// This file holds the calls to AFD, the driver under Winsock. Its poll request is what select
// and WSAPoll use, but it completes on a port, so that a wait costs nothing for a quiet socket.

const (
	soType        = 0x1008
	ioctlPoll     = 0x00012024
	sioBaseHandle = 0x48000022
	sioPollHandle = 0x4800001d // SIO_BSP_HANDLE_POLL
)

// The conditions of a poll request.
const (
	afdReceive     = 0x001
	afdUrgent      = 0x002
	afdSend        = 0x004
	afdDisconnect  = 0x008 // the peer's end of file
	afdAbort       = 0x010
	afdLocalClose  = 0x020
	afdAccept      = 0x080
	afdConnectFail = 0x100
)

var afdConditions = [...]struct {
	mask Mask
	afd  uint32
}{
	{Input, afdReceive | afdAccept | afdDisconnect},
	{Output, afdSend},
	{Exception, afdUrgent},
	{Broken, afdAbort | afdConnectFail | afdLocalClose},
}

// A request asks about one socket, once. The kernel writes to it until it has completed.
type request struct {
	overlapped windows.Overlapped // first, as a completion points to it
	info       pollInfo
	afd        windows.Handle
	watch      *watch // nil once the answer is not wanted
	mask       Mask
}

// pollInfo is AFD_POLL_INFO with one socket.
type pollInfo struct {
	timeout            int64
	sockets, exclusive uint32
	socket             windows.Handle
	conditions, status uint32
	_                  uint32 // with 32-bit handles, C pads it to a multiple of eight bytes
}

// A completion is an OVERLAPPED_ENTRY.
type completion struct {
	key     uintptr
	request *request // nil for an interrupt
	_       uintptr
	_       uint32
}

var getCompletions = windows.NewLazySystemDLL("kernel32.dll").NewProc("GetQueuedCompletionStatusEx")

// openAFD returns a handle for poll requests, whose completions go to port.
func openAFD(port windows.Handle) (afd windows.Handle, err error) {
	name, err := windows.NewNTUnicodeString(`\Device\Afd\goace`) // the last part is free
	if err != nil {
		return 0, err
	}
	object := windows.OBJECT_ATTRIBUTES{ObjectName: name}
	object.Length = uint32(unsafe.Sizeof(object))
	err = windows.NtCreateFile(&afd, windows.SYNCHRONIZE, &object, new(windows.IO_STATUS_BLOCK), nil, 0,
		windows.FILE_SHARE_READ|windows.FILE_SHARE_WRITE, windows.FILE_OPEN, 0, 0, 0)
	if err != nil {
		return 0, fmt.Errorf("open the AFD driver: %w", err)
	}
	if _, err = windows.CreateIoCompletionPort(afd, port, 0, 0); err != nil {
		_ = windows.CloseHandle(afd)
		return 0, os.NewSyscallError("createiocompletionport", err)
	}
	return afd, nil
}

// baseSocket returns the handle that AFD knows for fd, which differs under a layered provider.
func baseSocket(fd int) (base windows.Handle, err error) {
	h := windows.Handle(fd)
	switch kind, err := windows.GetFileType(h); {
	case err != nil:
		return 0, os.NewSyscallError("getfiletype", syscall.EBADF)
	case kind == windows.FILE_TYPE_DISK:
		return 0, ErrNotPollable
	}
	if _, err := windows.GetsockoptInt(h, windows.SOL_SOCKET, soType); err != nil {
		return 0, fmt.Errorf("on Windows only a socket can be polled: %w", errors.ErrUnsupported)
	}
	// Some layered providers refuse the first question, although they must not.
	for _, question := range [...]uint32{sioBaseHandle, sioPollHandle} {
		err = windows.WSAIoctl(h, question, nil, 0, (*byte)(unsafe.Pointer(&base)), uint32(unsafe.Sizeof(base)), new(uint32), nil, 0)
		if err == nil {
			break
		}
	}
	return base, os.NewSyscallError("wsaioctl", err)
}

// submit starts r. Unless it fails, a completion follows, even if the socket is ready already.
func (r *request) submit(socket windows.Handle, mask Mask) error {
	r.mask, r.overlapped, r.info = mask, windows.Overlapped{HEvent: r.completionEvent()}, pollInfo{timeout: math.MaxInt64, sockets: 1, socket: socket}
	for _, c := range afdConditions {
		if (mask|Broken)&c.mask != 0 {
			r.info.conditions |= c.afd
		}
	}
	info, size := (*byte)(unsafe.Pointer(&r.info)), uint32(unsafe.Offsetof(r.info.status)+4+7)&^7
	if err := windows.DeviceIoControl(r.afd, ioctlPoll, info, size, info, size, nil, &r.overlapped); !errors.Is(err, windows.ERROR_IO_PENDING) {
		return err
	}
	return nil
}

// outcome returns what a completed request found, and whether the socket has been closed.
func (r *request) outcome() (ready Mask, closed bool) {
	switch status := windows.NTStatus(r.overlapped.Internal); {
	case status == windows.STATUS_CANCELLED || status == 0 && r.info.sockets == 0:
		return 0, false
	case int32(status) < 0:
		return Broken, false
	}
	for _, c := range afdConditions {
		if r.info.conditions&c.afd != 0 {
			ready |= c.mask
		}
	}
	return ready, r.info.conditions&afdLocalClose != 0
}

// awaitCompletions fills in the first of list, and returns those. It returns none after millis.
func awaitCompletions(port windows.Handle, list []completion, millis uint32) ([]completion, error) {
	var n uint32
	ok, _, errno := syscall.SyscallN(getCompletions.Addr(), uintptr(port), uintptr(unsafe.Pointer(&list[0])), uintptr(len(list)),
		uintptr(unsafe.Pointer(&n)), uintptr(millis), 0)
	switch {
	case int32(ok) != 0:
		return list[:n], nil
	case errno == windows.WAIT_TIMEOUT:
		return nil, nil
	}
	return nil, os.NewSyscallError("getqueuedcompletionstatusex", errno)
}
