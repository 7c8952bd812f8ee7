package leakcheck

import (
	"errors"
	"os"
	"slices"
	"unsafe"

	"golang.org/x/sys/windows"
)

// A handleEntry is a SYSTEM_HANDLE_TABLE_ENTRY_INFO_EX.
type handleEntry struct {
	_, pid, handle uintptr
	_              [6]byte
	objectType     uint16
	_              [8]byte
}

// CountFiles returns how many files, pipes and sockets a process has open. Its other
// handles come and go with its threads.
func CountFiles(pid int) (n int, err error) {
	// The number of a type differs between systems, so a file of our own tells it.
	sample, err := os.Open(os.DevNull)
	if err != nil {
		return 0, err
	}
	defer func() { _ = sample.Close() }()
	entries, err := listHandles()
	if err != nil {
		return 0, err
	}
	i := slices.IndexFunc(entries, func(e handleEntry) bool { return int(e.pid) == os.Getpid() && e.handle == sample.Fd() })
	if i < 0 {
		return 0, errors.New("the system's list of handles is incomplete")
	}
	for j, e := range entries {
		if j != i && int(e.pid) == pid && e.objectType == entries[i].objectType {
			n++
		}
	}
	return n, nil
}

func listHandles() ([]handleEntry, error) {
	const wordSize = unsafe.Sizeof(uintptr(0))
	for words := uintptr(16 << 10); ; words *= 2 {
		table := make([]uintptr, words) // a count, a reserved word, and the entries
		err := windows.NtQuerySystemInformation(windows.SystemExtendedHandleInformation, unsafe.Pointer(&table[0]), uint32(words*wordSize), nil)
		if err == nil {
			return unsafe.Slice((*handleEntry)(unsafe.Pointer(&table[2])), table[0]), nil
		} else if !errors.Is(err, windows.STATUS_INFO_LENGTH_MISMATCH) {
			return nil, os.NewSyscallError("NtQuerySystemInformation", err)
		}
	}
}
