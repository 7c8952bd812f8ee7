package inetaddr_test

import (
	"net/netip"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/goace/goace/inetaddr"
)

var canonicalForms = map[string]string{
	"80":                    "0.0.0.0:80",
	"080":                   "0.0.0.0:80",
	":80":                   ":80",
	":":                     ":0",
	":HTTPS":                ":443",
	"redis":                 "0.0.0.0:6379",
	"127.0.0.1:":            "127.0.0.1:0",
	"[::1]:":                "[::1]:0",
	"[::1]:gopher":          "[::1]:70", // known to package net, not to this one
	"[::FFFF:c000:201]:1":   "[::ffff:192.0.2.1]:1",
	"[fe80::1%eth0.10]:ssh": "[fe80::1%eth0.10]:22",
}

var malformedCauses = map[string]string{
	"":                               "empty",
	"127.0.0.1":                      "missing port",
	"example.com":                    "missing port",
	"65536":                          "above 65535",
	"host:99999999999999999999":      "above 65535",
	":-1":                            "neither a number",
	":8.0":                           "neither a number",
	"a:1:2":                          "too many colons",
	"[::1":                           "missing ]",
	"[]:1":                           "invalid IPv6",
	"[host]:1":                       "invalid IPv6",
	"[fe80::1%]:1":                   "invalid IPv6",
	"[fe80::1%a\n]:1":                "invalid zone",
	"[fe80::1%\xff]:1":               "invalid zone",
	"256.0.0.1:1":                    "invalid IPv4",
	"1.2.3.4.5:1":                    "invalid IPv4",
	"1.2.3.4.:1":                     "invalid IPv4",
	"2130706433:1":                   "invalid IPv4",
	"0x7f000001:1":                   "invalid IPv4",
	"127.0.0.0X1:1":                  "invalid IPv4",
	"1.2.3.4%eth0:1":                 "host name",
	" host:1":                        "host name",
	"a..b:1":                         "host name",
	".:1":                            "host name",
	"-a:1":                           "host name",
	"a\x00b:1":                       "host name",
	"user@host:1":                    "host name",
	strings.Repeat("a", 64) + ":1":   "host name",
	strings.Repeat("a.", 128) + ":1": "longer than 253",
}

func TestParseGivesCanonicalForm(t *testing.T) {
	for text, want := range canonicalForms {
		assert.Equal(t, want, inetaddr.MustParse(text).String(), text)
	}
}

func TestErrorQuotesInputAndNamesCause(t *testing.T) {
	for text, cause := range malformedCauses {
		a, err := inetaddr.Parse(text)
		assert.ErrorIs(t, err, inetaddr.ErrMalformed, text)
		assert.ErrorContains(t, err, strconv.Quote(text))
		assert.ErrorContains(t, err, cause)
		assert.Zero(t, a)
	}
	assert.Panics(t, func() { inetaddr.MustParse("") })
}

func TestUnknownService(t *testing.T) {
	for _, text := range []string{"no-such", ":no-such", "host:no-such", ":80x", ":99999999999999999999x", "0x50"} {
		_, err := inetaddr.Parse(text)
		assert.ErrorIs(t, err, inetaddr.ErrUnknownService, text)
	}
	_, err := inetaddr.Parse("localhost")
	assert.EqualError(t, err, `inetaddr: parse "localhost": unknown TCP service "localhost"; a host needs a :port`)
}

func TestParseLeavesNamesToResolve(t *testing.T) {
	for _, text := range []string{"localhost:80", "example.com.:http", "_srv.3com.example:", "0xygen:1"} {
		_, err := inetaddr.Parse(text)
		assert.ErrorIs(t, err, inetaddr.ErrHostName, text)
	}
}

// ACE refuses this documented form (A1).
func TestServiceAfterIPv6Address(t *testing.T) {
	assert.Equal(t, "[::1]:80", inetaddr.MustParse("[::1]:http").String())
}

// ACE accepts all of these, and drops the zone (A2).
func TestSloppyTextIsRefused(t *testing.T) {
	for _, text := range []string{
		"[::1]", "[::1]80", "::1:80", "[127.0.0.1]:80", "+80", "127.0.0.1:+80", " 80", "127.0.0.1: 80",
		"127.1:80", "010.0.0.1:80",
	} {
		_, err := inetaddr.Parse(text)
		assert.ErrorIs(t, err, inetaddr.ErrMalformed, text)
	}
	assert.Equal(t, "[2001:db8::1%3]:80", inetaddr.MustParse("[2001:db8::1%3]:80").String())
}

func TestEveryAddrSurvivesItsText(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.SampledFrom([]int{0, 4, 16}).Draw(t, "length")
		ip, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), n, n).Draw(t, "ip"))
		ip = ip.WithZone(rapid.StringMatching(`[a-z0-9.:-]{0,8}`).Draw(t, "zone"))
		want := inetaddr.From(netip.AddrPortFrom(ip, rapid.Uint16().Draw(t, "port")))
		text, err := want.AppendText([]byte("> "))
		require.NoError(t, err)
		require.Equal(t, "> "+want.String(), string(text))
		require.Equal(t, want, inetaddr.MustParse(want.String()))
	})
}

func TestParseDoesNotAllocate(t *testing.T) {
	for _, text := range []string{"80", ":http", "192.0.2.1:80", "[2001:db8::1]:80"} {
		assert.Zero(t, testing.AllocsPerRun(10, func() { inetaddr.MustParse(text) }), text)
	}
}

func FuzzParse(f *testing.F) {
	for _, seeds := range []map[string]string{canonicalForms, malformedCauses} {
		for text := range seeds {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		a, err := inetaddr.Parse(text)
		plain, plainErr := netip.ParseAddrPort(text)
		if err != nil {
			require.ErrorContains(t, err, strconv.Quote(text))
			require.NotContains(t, err.Error(), "\n")
			require.True(t, plainErr != nil || plain.Addr().Zone() != "", "only zones are stricter than in netip")
			return
		}
		require.Equal(t, a, inetaddr.MustParse(a.String()))
		if plainErr == nil {
			require.Equal(t, plain, a.AddrPort())
		}
	})
}

func BenchmarkParse(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		inetaddr.MustParse("192.0.2.1:8080")
	}
}
