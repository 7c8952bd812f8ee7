package proxyproto

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	testMaxSize = 300
	ipv4Block   = "\xc0\x00\x02\x01\xc0\x00\x02\x02\x0f\xa0\x01\xbb"
)

func v2(versionAndCommand, familyAndTransport byte, body string) string {
	return signatureV2 + string(binary.BigEndian.AppendUint16([]byte{versionAndCommand, familyAndTransport}, uint16(len(body)))) + body
}

// withChecksum returns a header that has a CRC32C between two other TLVs.
func withChecksum() string {
	data := []byte(v2(0x21, 0x11, ipv4Block+"\x01\x00\x02h2\x03\x00\x04\x00\x00\x00\x00\x04\x00\x00"))
	binary.BigEndian.PutUint32(data[len(data)-7:], crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)))
	return string(data)
}

func padded(name string) string { return name + strings.Repeat("\x00", 108-len(name)) }

func describe(h *Header) string {
	text := fmt.Sprint("v", h.Version)
	if h.Local {
		text += " local"
	}
	if src, dst := h.Addrs(); src != nil {
		text += fmt.Sprintf(" %s %v %v", src.Network(), src, dst)
	}
	for kind, value := range h.TLVs() {
		if text += fmt.Sprint(" ", kind); kind != typeCRC32C {
			text += fmt.Sprintf("=%d", len(value))
		}
	}
	return text
}

var ipv6Block = "\x20\x01\x0d\xb8" + strings.Repeat("\x00", 11) + "\x01" + strings.Repeat("\x00", 15) + "\x01\x0f\xa0\x01\xbb"

// valid maps headers to their descriptions.
var valid = map[string]string{
	"PROXY TCP4 192.0.2.1 192.0.2.2 4000 443\r\n":       "v1 tcp 192.0.2.1:4000 192.0.2.2:443",
	"PROXY TCP6 2001:db8::1 ::1 0 65535\r\n":            "v1 tcp [2001:db8::1]:0 [::1]:65535",
	"PROXY TCP6 ::ffff:192.0.2.1 ::1 1 2\r\n":           "v1 tcp 192.0.2.1:1 [::1]:2",
	"PROXY UNKNOWN\r\n":                                 "v1",
	"PROXY UNKNOWN " + strings.Repeat("x", 91) + "\r\n": "v1",

	v2(0x21, 0x11, ipv4Block):                        "v2 tcp 192.0.2.1:4000 192.0.2.2:443",
	v2(0x21, 0x12, ipv4Block):                        "v2 udp 192.0.2.1:4000 192.0.2.2:443",
	v2(0x21, 0x21, ipv6Block):                        "v2 tcp [2001:db8::1]:4000 [::1]:443",
	v2(0x21, 0x31, padded("/a")+padded("\x00b")):     "v2 unix /a @b",
	v2(0x21, 0x32, padded("/a\x00old")+padded("/b")): "v2 unixgram /a /b",
	v2(0x21, 0x00, "\x05\x00\x01x"):                  "v2 5=1",
	v2(0x21, 0x10, ipv4Block):                        "v2",
	v2(0x20, 0x00, ""):                               "v2 local",
	v2(0x20, 0x11, ipv4Block):                        "v2 local",
	v2(0x20, 0xff, "junk"):                           "v2 local",
	v2(0x20, 0x21, "short"):                          "v2 local",
	withChecksum():                                   "v2 tcp 192.0.2.1:4000 192.0.2.2:443 1=2 3 4=0",

	v2(0x21, 0x11, ipv4Block+"\x04\x01\x0d"+strings.Repeat("\x00", 269)): "v2 tcp 192.0.2.1:4000 192.0.2.2:443 4=269",
}

// invalid maps input to a part of its error.
var invalid = map[string]string{
	"G":                                                 "signature",
	"\x16\x03\x01":                                      "signature",
	"\r\n\r\n\x00\r\nQUIT\r":                            "signature",
	"PROXY UNKNOWN\n":                                   "CR LF",
	"PROXY \r\n":                                        "unknown protocol",
	"PROXY UDP4 1.1.1.1 1.1.1.1 1 2\r\n":                "unknown protocol",
	"PROXY TCP4 1.1.1.1 1.1.1.1 1\r\n":                  "two ports",
	"PROXY TCP4 1.1.1.1 1.1.1.1 1 2 \r\n":               "two ports",
	"PROXY TCP4 ::1 ::1 1 2\r\n":                        "not an address",
	"PROXY TCP4 01.1.1.1 1.1.1.1 1 2\r\n":               "not an address",
	"PROXY TCP6 ::1 1.1.1.1 1 2\r\n":                    "not an address",
	"PROXY TCP6 fe80::1%a ::1 1 2\r\n":                  "not an address",
	"PROXY TCP6 ::1 ::1 65536 2\r\n":                    "not a port",
	"PROXY TCP6 ::1 ::1 1 02\r\n":                       "not a port",
	"PROXY TCP6 ::1 ::1 +1 2\r\n":                       "not a port",
	"PROXY UNKNOWN " + strings.Repeat("x", 92) + "\r\n": "longer than 107",

	v2(0x11, 0x11, ipv4Block):                      "unknown version",
	v2(0x22, 0x11, ipv4Block):                      "unknown command",
	v2(0x21, 0x41, ipv4Block):                      "family",
	v2(0x21, 0x13, ipv4Block):                      "transport",
	v2(0x21, 0x21, ipv4Block):                      "addresses need 36",
	v2(0x21, 0x11, ipv4Block+"\x01\x00"):           "past the end",
	v2(0x21, 0x11, ipv4Block+"\x01\x00\x02x"):      "past the end",
	v2(0x21, 0x11, ipv4Block+"\x03\x00\x01x"):      "4 bytes",
	v2(0x20, 0x00, "\x03\x00\x04abcd"):             "CRC32C is",
	strings.Replace(withChecksum(), "h2", "h3", 1): "CRC32C is",
	signatureV2 + "\x21\x11\x01\x1d":               "301 bytes is over the limit",
}

// feed gives a new parser first bytes of data, and then step at a time. It overwrites
// each piece afterwards, as a read buffer would be.
func feed(data []byte, first, step int) (h *Header, used int, err error) {
	p := Parser{MaxSize: testMaxSize}
	for size := first; h == nil && err == nil && len(data) > 0; size = step {
		piece := bytes.Clone(data[:min(size, len(data))])
		data = data[len(piece):]
		var n int
		h, n, err = p.Feed(piece)
		used += n
		clear(piece)
	}
	return h, used, err
}

func TestValidHeadersCutAtEveryOffset(t *testing.T) {
	for header, want := range valid {
		data := []byte(header + "PROXY payload\r\n")
		for cut := range len(data) + 1 {
			for _, step := range []int{1, len(data)} {
				h, used, err := feed(data, cut, step)
				require.NoError(t, err, "%q cut at %d", header, cut)
				require.NotNil(t, h, "%q cut at %d", header, cut)
				require.Equal(t, want, describe(h))
				require.Equal(t, len(header), used)
			}
		}
	}
}

func TestInvalidHeadersCutAtEveryOffset(t *testing.T) {
	for input, want := range invalid {
		for cut := range len(input) + 1 {
			for _, step := range []int{1, len(input)} {
				h, _, err := feed([]byte(input), cut, step)
				require.ErrorContains(t, err, want, "%q cut at %d", input, cut)
				require.Nil(t, h)
			}
		}
	}
}

// The limit is a size class of the allocator.
func TestHeaderStaysSmall(t *testing.T) {
	assert.LessOrEqual(t, int(reflect.TypeFor[Header]().Size()), 48)
}

// FuzzParser checks that the result does not depend on how the input is cut.
func FuzzParser(f *testing.F) {
	for _, seeds := range []map[string]string{valid, invalid} {
		for input := range seeds {
			f.Add([]byte(input), uint8(7), uint8(3))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte, first, step uint8) {
		want, wantUsed, wantErr := feed(data, len(data), 1)
		h, used, err := feed(data, int(first), int(step)+1)
		require.Equal(t, fmt.Sprint(wantErr), fmt.Sprint(err))
		require.Equal(t, want, h)
		require.LessOrEqual(t, used, min(len(data), testMaxSize))
		if h != nil {
			require.Equal(t, wantUsed, used)
			require.Equal(t, describe(want), describe(h))
		}
	})
}
