package dgram_test

import (
	"errors"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/windows"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
)

func TestWhatWindowsLacksIsRefused(t *testing.T) {
	for name, cfg := range map[string]dgram.Config{
		"ReusePort": {ReusePort: true}, "TrafficClass": {TrafficClass: 0x28},
		"ReportDrops": {ReportDrops: true}, "ReportTimestamp": {ReportTimestamp: true},
	} {
		_, err := dgram.Listen(addr("127.0.0.1:0"), cfg)
		assert.ErrorIs(t, err, errors.ErrUnsupported)
		assert.ErrorContains(t, err, name)
	}
	s := listen(t, "127.0.0.1:0")
	assert.ErrorIs(t, s.TrySend(nil, dgram.Header{Peer: s.Addr(), UseTrafficClass: true}), errors.ErrUnsupported)
}

func TestOptionsReachTheKernelForBothFamilies(t *testing.T) {
	netns.Run(t, func(t *testing.T) {
		s := listenWith(t, ":0", dgram.Config{ReceiveBuffer: 30000, SendBuffer: 20000, TTL: 7, MulticastTTL: dgram.HostOnly})
		for _, o := range [][3]int{
			{windows.SOL_SOCKET, windows.SO_RCVBUF, 30000}, {windows.SOL_SOCKET, windows.SO_SNDBUF, 20000},
			{windows.SOL_SOCKET, windows.SO_REUSEADDR, 0},
			{windows.IPPROTO_IP, windows.IP_TTL, 7}, {windows.IPPROTO_IPV6, windows.IPV6_UNICAST_HOPS, 7},
			{windows.IPPROTO_IP, windows.IP_MULTICAST_TTL, 0}, {windows.IPPROTO_IPV6, windows.IPV6_MULTICAST_HOPS, 0},
		} {
			assert.Equal(t, o[2], socketOption(t, s, o[0], o[1]), "%v", o)
		}
	})
}

func TestTrafficClassIsReported(t *testing.T) {
	if !testenv.OnWine() {
		t.Skip("only under Wine can a sender mark its datagrams")
	}
	s := listenWith(t, "127.0.0.1:0", dgram.Config{ReportTrafficClass: true, Control: new(func(fd int) error {
		return testenv.SetOption(fd, windows.IPPROTO_IP, windows.IP_TOS, 0xb9)
	})})
	send(t, s, "marked", to(s.Addr()))
	assert.EqualValues(t, 0xb9, expect(t, s, "marked").TrafficClass)
}

func TestSocketIsNotInherited(t *testing.T) {
	raw, err := listen(t, "127.0.0.1:0").SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) {
		var flags uint32
		ok, _, err := windows.NewLazySystemDLL("kernel32.dll").NewProc("GetHandleInformation").Call(fd, uintptr(unsafe.Pointer(&flags)))
		require.NotZero(t, ok, err)
		assert.Zero(t, flags&windows.HANDLE_FLAG_INHERIT)
	}))
}
