//go:build amd64 || arm64

package udp

import (
	"encoding/hex"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/inetaddr"
)

// Wine ignores the ancillary data of a send, so this compares it with the layout in ws2def.h.
func TestPacketInfoOfADualStackSocket(t *testing.T) {
	for _, c := range []struct{ local, peer, source, length, rest string }{
		{"[::]:1", "192.0.2.9:9", "192.0.2.1", "18", "00000000" + "13000000" + "c0000201" + "07000000"},
		{"[::]:1", "239.1.1.1:9", "", "18", "00000000" + "13000000" + "00000000" + "07000000"},
		{"[fe80::1]:1", "[ff02::1]:9", "", "24", "29000000" + "13000000" + "fe800000000000000000000000000001" + "07000000" + "00000000"},
	} {
		s := Socket{ipv6: true, local: inetaddr.MustParse(c.local)}
		route := Route{Peer: inetaddr.MustParse(c.peer), Interface: 7}
		if c.source != "" {
			route.Source = netip.MustParseAddr(c.source)
		}
		ancillary := s.appendSource(new(controlBuffer).bytes()[:0], &route)
		assert.Equal(t, c.length+"00000000000000"+c.rest, hex.EncodeToString(ancillary))
	}
}

func TestAncillaryDataThatIsCutShortIsIgnored(t *testing.T) {
	var m message
	ip := netip.MustParseAddr("2001:db8::1")
	first := appendControl(m.control.bytes()[:0], 41, ipv6TrafficClass, int32(0xb9))
	whole := new(Socket).appendSource(first, &Route{Source: ip, Interface: 7})
	for length := len(first); length <= len(whole); length++ {
		want := Header{TrafficClass: 0xb9}
		if length >= len(first)+controlHeaderSize+20 {
			want.Local, want.Destination, want.Interface = ip, ip, 7
		}
		m.setReceived(0, length, 0)
		assert.Equal(t, want, m.header, "%d bytes", length)
	}
}
