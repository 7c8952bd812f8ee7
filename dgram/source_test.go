//go:build linux

package dgram_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/netns"
)

func TestSourceOfADatagramToAGroup(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		netns.IP(t, "address add 198.51.100.7/24 dev b0")
		group, b0 := addr("239.1.1.1:5000"), indexOf(t, "b0")
		far := joined(t, dgram.MulticastConfig{}, group, "b1")
		for _, c := range []struct {
			name, bound, byDefault string
			h                      dgram.Header
			want                   string
		}{
			{"bound", "198.51.100.7:0", "", dgram.Header{Interface: b0}, "198.51.100.7"},
			{"bound and asked for", "198.51.100.7:0", "", dgram.Header{Interface: b0, Local: ip("198.51.100.7")}, "198.51.100.7"},
			{"bound beats the default", "198.51.100.7:0", "198.51.100.1", dgram.Header{}, "198.51.100.7"},
			{"bound to a broadcast address", "198.51.100.255:0", "", dgram.Header{Interface: b0}, "198.51.100.1"},
			{"bound to a group", "239.1.1.2:0", "", dgram.Header{Interface: b0}, "198.51.100.1"},
			{"default by address", "0.0.0.0:0", "198.51.100.7", dgram.Header{}, "198.51.100.7"},
			{"default by address, dual stack", ":0", "198.51.100.7", dgram.Header{}, "198.51.100.7"},
			{"default by address, and named", "0.0.0.0:0", "198.51.100.7", dgram.Header{Interface: b0}, "198.51.100.7"},
			{"other than the default", "0.0.0.0:0", "a0", dgram.Header{Interface: b0}, "198.51.100.1"},
			{"other than the default by address", ":0", "192.0.2.1", dgram.Header{Interface: b0}, "198.51.100.1"},
			{"other than loopback", "0.0.0.0:0", "lo", dgram.Header{Interface: b0}, "198.51.100.1"},
		} {
			t.Run(c.name, func(t *testing.T) {
				c.h.Peer = group
				send(t, listenWith(t, c.bound, dgram.Config{MulticastInterface: c.byDefault}), c.name, c.h)
				assert.Equal(t, c.want, expect(t, far.Socket, c.name).Peer.IP().String())
			})
		}

		connected, err := dgram.Dial(none, group, dgram.Config{MulticastInterface: "198.51.100.7"})
		require.NoError(t, err)
		closeAtEnd(t, connected)
		send(t, connected, "connected", dgram.Header{})
		assert.Equal(t, ip("198.51.100.7"), expect(t, far.Socket, "connected").Peer.IP())
	})
}

func TestBroadcastOnAnInterfaceLeavesFromTheBoundAddress(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		netns.IP(t, "address add 198.51.100.7/24 dev b0")
		s, listener := listenWith(t, "198.51.100.7:0", dgram.Config{Broadcast: true}), listen(t, "0.0.0.0:5000")
		send(t, s, "all", dgram.Header{Peer: addr("255.255.255.255:5000"), Interface: indexOf(t, "b0")})
		assert.Equal(t, s.Addr(), expect(t, listener, "all").Peer)
	})
}

func TestMulticastGoesOnWhenItsInterfaceIsRenumbered(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		group := addr("239.1.1.1:5000")
		s, far := multicastSender(t, "b0"), joined(t, dgram.MulticastConfig{}, group, "b1")
		netns.IP(t, "address delete 198.51.100.1/24 dev b0", "address add 198.51.100.7/24 dev b0")
		send(t, s, "moved", to(group))
		assert.Equal(t, ip("198.51.100.7"), expect(t, far.Socket, "moved").Peer.IP())
	})
}
