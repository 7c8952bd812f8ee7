package dgram_test

import (
	"net"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/inetaddr"
)

const (
	bufferFactor  = 2 // what getsockopt gives, divided by what was asked for
	receiveBuffer = 0 // for a socket that does not ask for one
)

// endpointsOn returns how many endpoints a server has on so many loops.
func endpointsOn(loops int) int { return loops }

func processorTime(t *testing.T) time.Duration {
	var usage unix.Rusage
	require.NoError(t, unix.Getrusage(unix.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// kernelMemberships lists the interfaces on which anyone has joined group.
func kernelMemberships(t *testing.T, group inetaddr.Addr) (names []string) {
	interfaces, err := net.Interfaces()
	require.NoError(t, err)
	for _, iface := range interfaces {
		groups, err := iface.MulticastAddrs()
		require.NoError(t, err)
		if slices.ContainsFunc(groups, func(a net.Addr) bool { return a.String() == group.IP().String() }) {
			names = append(names, iface.Name)
		}
	}
	return names
}
