package exampletest

import (
	"errors"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/windows"

	"github.com/goace/goace/internal/testutil/leakcheck"
)

// SystemMemory is what to add to a bound on [Process.PeakMemory] for this system's libraries.
const SystemMemory = 16 << 20

// PeakMemory returns the most bytes that the process has had resident so far.
func (p *Process) PeakMemory() int64 {
	p.t.Helper()
	return int64(p.figures().PeakWorkingSetSize)
}

// CPUTime returns the user and system time used so far, in steps of about 16 ms.
func (p *Process) CPUTime() time.Duration {
	p.t.Helper()
	figures := p.figures()
	return time.Duration(figures.UserTime+figures.KernelTime) * 100 * time.Nanosecond
}

// Descriptors returns how many files, pipes and sockets the process has open.
func (p *Process) Descriptors() int {
	p.t.Helper()
	n, err := leakcheck.CountFiles(p.Pid())
	require.NoError(p.t, err)
	return n
}

// figures finds the process in the system's list. Wine answers GetProcessTimes wrongly
// for another process.
func (p *Process) figures() *windows.SYSTEM_PROCESS_INFORMATION {
	p.t.Helper()
	list, err := listProcesses()
	require.NoError(p.t, err)
	for {
		entry := (*windows.SYSTEM_PROCESS_INFORMATION)(unsafe.Pointer(&list[0]))
		if int(entry.UniqueProcessID) == p.Pid() {
			return entry
		}
		require.NotZero(p.t, entry.NextEntryOffset, "the process has exited")
		list = list[entry.NextEntryOffset:]
	}
}

func listProcesses() ([]byte, error) {
	for size := uint32(256 << 10); ; size *= 2 {
		list := make([]byte, size)
		err := windows.NtQuerySystemInformation(windows.SystemProcessInformation, unsafe.Pointer(&list[0]), size, nil)
		if !errors.Is(err, windows.STATUS_INFO_LENGTH_MISMATCH) {
			return list, err
		}
	}
}
