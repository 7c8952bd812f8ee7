package faults

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/windows"
)

func cpuTime(t testing.TB) time.Duration {
	var created, exited, kernel, user windows.Filetime
	require.NoError(t, windows.GetProcessTimes(windows.CurrentProcess(), &created, &exited, &kernel, &user))
	span := func(f windows.Filetime) time.Duration {
		return (time.Duration(f.HighDateTime)<<32 | time.Duration(f.LowDateTime)) * 100 * time.Nanosecond
	}
	return span(kernel) + span(user)
}
