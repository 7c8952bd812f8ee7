package sock

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"syscall"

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
	if !isSocket(h) {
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

// isSocket asks the kernel first. Winsock remembers a socket that was closed as a file, as by
// [os.File.Close], and would take a later file with the same handle for it.
func isSocket(h windows.Handle) bool {
	if kind, _ := windows.GetFileType(h); kind == windows.FILE_TYPE_DISK || kind == windows.FILE_TYPE_CHAR {
		return false
	}
	_, err := windows.GetsockoptInt(h, windows.SOL_SOCKET, soType)
	return err == nil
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
	return v.transferAt(fd, offset, windows.ReadFile)
}

func (v *Vector) WriteAt(fd int, offset int64) (int, error) {
	return v.transferAt(fd, offset, windows.WriteFile)
}

// positionLocks let one transfer at a time use a file, whose duplicates share its position.
var positionLocks [61]sync.Mutex

// fileID returns a number that is the same for every handle of a file.
func fileID(h windows.Handle) uint64 {
	var info windows.ByHandleFileInformation
	_ = windows.GetFileInformationByHandle(h, &info) // files that have no index share zero
	return uint64(info.FileIndexHigh^info.VolumeSerialNumber)<<32 | uint64(info.FileIndexLow)
}

// transferAt is pread(2) or pwrite(2). Windows moves the file's position even when it is given
// an offset, so transferAt puts that back.
func (v *Vector) transferAt(fd int, offset int64, move func(windows.Handle, []byte, *uint32, *windows.Overlapped) error) (int, error) {
	h := windows.Handle(fd)
	lock := &positionLocks[fileID(h)%uint64(len(positionLocks))]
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
	return v.transferParts(fd, offset, func(_ int, p []byte, offset int64) (int, error) {
		*request = windows.Overlapped{Offset: uint32(offset), OffsetHigh: uint32(offset >> 32), HEvent: event | 1}
		var n uint32
		err := move(h, p, &n, request)
		if errors.Is(err, windows.ERROR_IO_PENDING) {
			err = windows.GetOverlappedResult(h, request, &n, true)
		}
		switch {
		case errors.Is(err, windows.ERROR_HANDLE_EOF):
			return 0, nil
		case errors.Is(err, windows.ERROR_ACCESS_DENIED): // the file is not open for this direction
			return 0, syscall.EBADF
		}
		return result(&n, err)
	})
}

var pendingRequests = sync.Pool{New: func() any { return new(windows.Overlapped) }}

// TryLockDirectory takes a lock that stands for the directory fd, and reports false if another
// caller holds it. Windows cannot lock a directory, so the lock is the existence of a named
// event, which also ends with its process.
func TryLockDirectory(fd int) (unlock func(), ok bool) {
	name := windows.StringToUTF16Ptr(fmt.Sprintf(`Global\goace-directory-%x`, fileID(windows.Handle(fd))))
	event, err := windows.CreateEvent(nil, 0, 0, name)
	if err == nil {
		return func() { _ = windows.CloseHandle(event) }, true
	}
	if event != 0 { // it exists already
		_ = windows.CloseHandle(event)
	}
	return nil, false
}
