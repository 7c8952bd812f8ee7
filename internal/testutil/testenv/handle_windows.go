package testenv

import (
	"syscall"
	"unsafe"
)

var getHandleInformation = syscall.NewLazyDLL("kernel32.dll").NewProc("GetHandleInformation")

// Inheritable reports whether a child process can inherit the handle fd.
func Inheritable(fd int) (bool, error) {
	var flags uint32
	if ok, _, err := getHandleInformation.Call(uintptr(fd), uintptr(unsafe.Pointer(&flags))); int32(ok) == 0 {
		return false, err
	}
	return flags&syscall.HANDLE_FLAG_INHERIT != 0, nil
}
