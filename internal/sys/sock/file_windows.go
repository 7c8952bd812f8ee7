package sock

import (
	"errors"
	"io"
	"sync"

	"golang.org/x/sys/windows"
)

func Close(fd int) {
	if err := windows.Closesocket(windows.Handle(fd)); errors.Is(err, windows.WSAENOTSOCK) {
		_ = windows.CloseHandle(windows.Handle(fd))
	} else if errors.Is(err, windows.WSAEWOULDBLOCK) {
		// SO_LINGER has a time, and the socket is still open. Without it, Windows goes on sending.
		_ = SetResetOnClose(fd, false)
		_ = windows.Closesocket(windows.Handle(fd))
	}
}

func CloseSocket(fd int) { Close(fd) }

func CloseOnExec(fd int) {
	_ = windows.SetHandleInformation(windows.Handle(fd), windows.HANDLE_FLAG_INHERIT, 0) // fails only for a bad handle
}

func Dup(fd int) (int, error) {
	h := windows.Handle(fd)
	if _, err := windows.GetsockoptInt(h, windows.SOL_SOCKET, soType); err != nil {
		self := windows.CurrentProcess()
		if h == self { // -1 stands for the process too
			return -1, callError("duplicatehandle", windows.ERROR_INVALID_HANDLE)
		}
		if err := windows.DuplicateHandle(self, h, self, &h, 0, false, windows.DUPLICATE_SAME_ACCESS); err != nil {
			return -1, callError("duplicatehandle", err)
		}
		return int(h), nil
	}
	var info windows.WSAProtocolInfo
	if err := windows.WSADuplicateSocket(h, windows.GetCurrentProcessId(), &info); err != nil {
		return -1, callError("wsaduplicatesocket", err)
	}
	const fromInfo = -1
	h, err := windows.WSASocket(fromInfo, fromInfo, fromInfo, &info, 0, socketFlags)
	if err != nil {
		return -1, callError("socket", err)
	}
	CloseOnExec(int(h))
	return nonblockingOrClosed(int(h))
}

func IsStored(fd int) (bool, error) {
	kind, err := windows.GetFileType(windows.Handle(fd))
	return kind == windows.FILE_TYPE_DISK, callError("getfiletype", err)
}

func IsStream(fd int) bool {
	stored, err := IsStored(fd)
	return err == nil && !stored
}

// Read and Write are unsupported, as only sockets can be polled.
func (*Vector) Read(int) (int, error)  { return 0, errors.ErrUnsupported }
func (*Vector) Write(int) (int, error) { return 0, errors.ErrUnsupported }

func (v *Vector) ReadAt(fd int, offset int64) (int, error) {
	return v.transferParts(fd, offset, func(fd int, p []byte, offset int64) (int, error) {
		return transferAt(windows.Handle(fd), p, offset, windows.ReadFile)
	})
}

func (v *Vector) WriteAt(fd int, offset int64) (int, error) {
	return v.transferParts(fd, offset, func(fd int, p []byte, offset int64) (int, error) {
		return transferAt(windows.Handle(fd), p, offset, windows.WriteFile)
	})
}

// positionLocks let one transfer at a time use a handle. Handles are multiples of four.
var positionLocks [61]sync.Mutex

// transferAt is pread(2) or pwrite(2). Windows moves the file's position even when it is given
// an offset, so transferAt puts that back.
func transferAt(h windows.Handle, p []byte, offset int64, move func(windows.Handle, []byte, *uint32, *windows.Overlapped) error) (int, error) {
	lock := &positionLocks[uintptr(h)%uintptr(len(positionLocks))]
	lock.Lock()
	defer lock.Unlock()
	position, err := windows.Seek(h, 0, io.SeekCurrent)
	if err != nil {
		return 0, Translate(err)
	}
	defer func() { _, _ = windows.Seek(h, position, io.SeekStart) }() // it was there before
	event, err := windows.CreateEvent(nil, 1, 0, nil)
	if err != nil {
		return 0, Translate(err)
	}
	defer func() { _ = windows.CloseHandle(event) }()
	// The event is for a file that was opened for overlapped I/O. Its lowest bit keeps the
	// completion from the port of Go's runtime. The request must not move while it is pending.
	request := pendingRequests.Get().(*windows.Overlapped)
	defer pendingRequests.Put(request)
	*request = windows.Overlapped{Offset: uint32(offset), OffsetHigh: uint32(offset >> 32), HEvent: event | 1}
	var n uint32
	if err = move(h, p, &n, request); errors.Is(err, windows.ERROR_IO_PENDING) {
		err = windows.GetOverlappedResult(h, request, &n, true)
	}
	if errors.Is(err, windows.ERROR_HANDLE_EOF) {
		return 0, nil
	}
	return result(&n, err)
}

var pendingRequests = sync.Pool{New: func() any { return new(windows.Overlapped) }}

// TryLock reports true, as for a file system without locks: Windows cannot lock a directory.
func TryLock(int) bool { return true }
