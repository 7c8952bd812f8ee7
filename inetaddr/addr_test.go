package inetaddr_test

import (
	"cmp"
	"encoding/json"
	"flag"
	"io"
	"net"
	"net/netip"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/leakcheck"
)

func TestMain(m *testing.M) {
	// A default only: the command line is parsed later.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	leakcheck.Main(m)
}

func TestZeroAddrIsEveryInterface(t *testing.T) {
	var zero inetaddr.Addr
	assert.Equal(t, ":0", zero.String())
	assert.Equal(t, zero, inetaddr.MustParse(":0"))
	assert.Equal(t, zero.WithPort(80), inetaddr.MustParse(":80"))
	assert.False(t, zero.IP().IsValid())
}

func TestKinds(t *testing.T) {
	for want, texts := range map[[3]bool][]string{
		{true, false, false}:  {":1", "1", "[::]:1", "[::%1]:1", "[::ffff:0.0.0.0]:1"},
		{false, true, false}:  {"127.3.2.1:1", "[::1]:1", "[::1%lo]:1", "[::ffff:127.0.0.1]:1"},
		{false, false, true}:  {"224.0.0.1:1", "[ff02::1%1]:1", "[::ffff:239.0.0.1]:1"},
		{false, false, false}: {"192.0.2.1:1", "255.255.255.255:1", "[fe80::1]:1"},
	} {
		for _, text := range texts {
			a := inetaddr.MustParse(text)
			assert.Equal(t, want, [3]bool{a.IsAny(), a.IsLoopback(), a.IsMulticast()}, text)
		}
	}
}

func TestWithPortKeepsFamilyAndZone(t *testing.T) {
	for _, host := range []string{"", "0.0.0.0", "[::]", "[::ffff:192.0.2.1]", "[fe80::1%eth0]"} {
		assert.Equal(t, host+":2", inetaddr.MustParse(host+":1").WithPort(2).String())
	}
}

func TestOrderAgreesWithEquality(t *testing.T) {
	sorted := []string{
		":0", ":80", "0.0.0.0:9", "9.0.0.1:9", "9.0.0.1:10", "10.0.0.1:1", "[::]:0",
		"[::ffff:9.0.0.1]:9", "[fe80::1]:9", "[fe80::1%a]:9", "[fe80::1%b]:1",
	}
	for i := range sorted {
		for j := range sorted {
			a, b := inetaddr.MustParse(sorted[i]), inetaddr.MustParse(sorted[j])
			assert.Equal(t, cmp.Compare(i, j), a.Compare(b), "%v %v", a, b)
			assert.Equal(t, i == j, a == b, "%v %v", a, b)
		}
	}
}

func TestJSONKeysAndValues(t *testing.T) {
	want := map[inetaddr.Addr]inetaddr.Addr{inetaddr.MustParse("[fe80::1%eth0]:80"): {}}
	text, err := json.Marshal(want)
	require.NoError(t, err)
	assert.JSONEq(t, `{"[fe80::1%eth0]:80": ":0"}`, string(text))
	var got map[inetaddr.Addr]inetaddr.Addr
	require.NoError(t, json.Unmarshal(text, &got))
	assert.Equal(t, want, got)
}

func TestBadFlagKeepsTheDefault(t *testing.T) {
	a := inetaddr.MustParse(":1")
	flags := flag.NewFlagSet("test", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.TextVar(&a, "addr", a, "")
	require.ErrorContains(t, flags.Parse([]string{"-addr", ":70000"}), "above 65535")
	assert.Equal(t, ":1", a.String())
}

func TestConversionsRoundTrip(t *testing.T) {
	for _, text := range []string{":80", "0.0.0.0:0", "192.0.2.1:65535", "[::]:1", "[2001:db8::1]:80", "[fe80::1%7]:80"} {
		a := inetaddr.MustParse(text)
		assert.Equal(t, a, inetaddr.From(a.AddrPort()))
		for _, addr := range []net.Addr{a.TCPAddr(), a.UDPAddr()} {
			assert.Equal(t, text, addr.String())
			back, err := inetaddr.FromNetAddr(addr)
			require.NoError(t, err)
			assert.Equal(t, a, back)
		}
		sa, err := a.Sockaddr()
		require.NoError(t, err)
		back, err := inetaddr.FromSockaddr(sa)
		require.NoError(t, err)
		if !a.IP().IsValid() {
			a = inetaddr.MustParse("[::]:80")
		}
		assert.Equal(t, a, back)
	}
}

func TestDualStackPeerComesOutAsIPv4(t *testing.T) {
	want := inetaddr.MustParse("192.0.2.1:0")
	got, err := inetaddr.FromSockaddr(&syscall.SockaddrInet6{Addr: want.IP().As16(), ZoneId: 1})
	require.NoError(t, err)
	assert.Equal(t, want, got)
	got, err = inetaddr.FromNetAddr(&net.IPAddr{IP: net.IPv4(192, 0, 2, 1)})
	require.NoError(t, err)
	assert.Equal(t, want, got)
}

func TestZoneNameBecomesAnIndex(t *testing.T) {
	ifaces, err := net.Interfaces()
	require.NoError(t, err)
	require.NotEmpty(t, ifaces)
	ip := netip.MustParseAddr("fe80::1").WithZone(ifaces[0].Name)
	sa, err := inetaddr.From(netip.AddrPortFrom(ip, 1)).Sockaddr()
	require.NoError(t, err)
	assert.Equal(t, &syscall.SockaddrInet6{Port: 1, ZoneId: uint32(ifaces[0].Index), Addr: ip.As16()}, sa)

	_, err = inetaddr.MustParse("[fe80::1%no-such]:1").Sockaddr()
	assert.ErrorContains(t, err, `"[fe80::1%no-such]:1"`)
}

func TestConversionRefusesOtherValues(t *testing.T) {
	for _, addr := range []net.Addr{
		nil, &net.UnixAddr{}, (*net.TCPAddr)(nil), (*net.UDPAddr)(nil), (*net.IPAddr)(nil),
		&net.TCPAddr{Port: -1}, &net.UDPAddr{Port: 65536}, &net.TCPAddr{IP: net.IP{1, 2, 3}},
	} {
		_, err := inetaddr.FromNetAddr(addr)
		assert.ErrorIs(t, err, inetaddr.ErrNotIP, "%#v", addr)
	}
	for _, sa := range []syscall.Sockaddr{
		nil, &syscall.SockaddrUnix{}, (*syscall.SockaddrInet4)(nil), (*syscall.SockaddrInet6)(nil),
		&syscall.SockaddrInet4{Port: 65536},
	} {
		_, err := inetaddr.FromSockaddr(sa)
		assert.ErrorIs(t, err, inetaddr.ErrNotIP, "%#v", sa)
	}
}
