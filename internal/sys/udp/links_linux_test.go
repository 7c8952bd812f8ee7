package udp_test

import (
	"net"
	"net/netip"
	"runtime"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/sys/udp"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
)

func TestSetZoneKeepsThePortWithoutPrivileges(t *testing.T) {
	testenv.SkipIfShort(t, "setting up the interfaces starts several processes")
	netns.Run(t, func(t *testing.T) {
		netns.Veth(t, netns.End{Name: "a0", Addrs: []string{"fe80::1/64"}}, netns.End{Name: "a1", Addrs: []string{"fe80::3/64"}})
		a1, err := net.InterfaceByName("a1")
		require.NoError(t, err)
		runtime.LockOSThread() // for good, since only this thread gives up its capabilities
		var none [2]unix.CapUserData
		require.NoError(t, unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]))

		for _, c := range [][3]string{ // the local address, the peer, and the source afterwards
			{"[fe80::1%a0]:5000", ":0", "fe80::1"}, {"[fe80::1%a0]:0", ":0", "fe80::1"}, {"[::]:0", "[fe80::2%a0]:9", "fe80::3"},
		} {
			s, err := udp.Open(inetaddr.MustParse(c[0]), inetaddr.MustParse(c[1]), udp.Options{})
			require.NoError(t, err)
			port := s.Local().Port()
			changed, err := s.SetZone(a1.Index, []netip.Prefix{netip.MustParsePrefix("fe80::3/64")})
			require.NoError(t, err)
			assert.True(t, changed)
			assert.Equal(t, inetaddr.MustParse("["+c[2]+"%"+strconv.Itoa(a1.Index)+"]:").WithPort(port), sock.LocalAddr(s.FD()))
			assert.Equal(t, s.Peer(), sock.PeerAddr(s.FD()))
			require.NoError(t, s.Close())
		}
	})
}
