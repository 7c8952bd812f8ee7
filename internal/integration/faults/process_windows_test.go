package faults

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/windows"

	"github.com/goace/goace/internal/testutil/leakcheck"
)

func cpuTime(t testing.TB) time.Duration {
	var created, exited, kernel, user windows.Filetime
	require.NoError(t, windows.GetProcessTimes(windows.CurrentProcess(), &created, &exited, &kernel, &user))
	span := func(f windows.Filetime) time.Duration {
		return (time.Duration(f.HighDateTime)<<32 | time.Duration(f.LowDateTime)) * 100 * time.Nanosecond
	}
	return span(kernel) + span(user)
}

func countDescriptors() int {
	n, err := leakcheck.CountFiles(os.Getpid())
	if err != nil {
		panic(err) // zero would pass for no leak
	}
	return n
}
