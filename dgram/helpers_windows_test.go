package dgram_test

import (
	"encoding/hex"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/windows"

	"github.com/goace/goace/inetaddr"
)

// The file for Linux documents these.

const (
	bufferFactor  = 1
	receiveBuffer = 200 << 10 // the tests' bursts need as much as Linux gives by default
)

func endpointsOn(int) int { return 1 }

func processorTime(t *testing.T) time.Duration {
	var created, exited, kernel, user windows.Filetime
	require.NoError(t, windows.GetProcessTimes(windows.CurrentProcess(), &created, &exited, &kernel, &user))
	span := func(f windows.Filetime) time.Duration {
		return 100 * (time.Duration(f.HighDateTime)<<32 | time.Duration(f.LowDateTime))
	}
	return span(kernel) + span(user)
}

// kernelMemberships reads Linux's tables, since the tests that join groups run only under Wine.
func kernelMemberships(t *testing.T, group inetaddr.Addr) (names []string) {
	table, raw := "igmp6", group.IP().AsSlice()
	if group.IP().Is4() {
		table = "igmp"
		slices.Reverse(raw)
	}
	text, err := os.ReadFile(`Z:\proc\net\` + table)
	require.NoError(t, err)
	var name string
	for line := range strings.Lines(strings.ToLower(string(text))) {
		if !strings.HasPrefix(line, "\t") {
			name = strings.Fields(line)[1]
		}
		if strings.Contains(line, hex.EncodeToString(raw)) {
			names = append(names, name)
		}
	}
	return names
}
