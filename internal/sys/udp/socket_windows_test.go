package udp

import (
	"net/netip"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"golang.org/x/sys/windows"

	"github.com/goace/goace/inetaddr"
)

// Wine lacks MCAST_JOIN_SOURCE_GROUP, so this compares the request with the layout in ws2ipdef.h.
func TestGroupSourceRequest(t *testing.T) {
	for _, c := range []struct {
		group, source  string
		family, offset byte
	}{{"232.1.1.1", "192.0.2.1", 2, 4}, {"ff35::1", "2001:db8::1", 23, 8}} {
		m := Membership{netip.MustParseAddr(c.group), netip.MustParseAddr(c.source), 7}
		want := make([]byte, 264)
		want[0], want[8], want[136] = 7, c.family, c.family
		copy(want[8+c.offset:], m.Group.AsSlice())
		copy(want[136+c.offset:], m.Source.AsSlice())
		assert.Equal(t, want, groupSourceRequest(m))
	}
}

func TestICMPErrorsGetTheNumbersOfLinux(t *testing.T) {
	connected := Socket{peer: inetaddr.MustParse("127.0.0.1:9")}
	for given, want := range map[error]error{windows.WSAECONNRESET: syscall.ECONNREFUSED, windows.WSAENETRESET: syscall.EHOSTUNREACH} {
		assert.Equal(t, want, connected.translate(given))
		assert.Equal(t, syscall.EINTR, new(Socket).translate(given))
	}
}
