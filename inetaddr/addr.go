package inetaddr

import (
	"net/netip"
	"strconv"
)

// An Addr is an IP address and a port. It is immutable, comparable with == and
// usable as a map key. An Addr without an IP address stands for every interface of
// both families; the zero Addr is that with port 0, written ":0".
//
// As in [net/netip], an IPv4-mapped IPv6 address differs from its IPv4 form.
type Addr struct{ addrPort netip.AddrPort }

// From returns the Addr with the IP address and port of addrPort. An invalid IP
// address means every interface.
func From(addrPort netip.AddrPort) Addr { return Addr{addrPort} }

// AddrPort is the inverse of [From].
func (a Addr) AddrPort() netip.AddrPort { return a.addrPort }

// IP returns the IP address with its zone. It is invalid if a has none.
func (a Addr) IP() netip.Addr { return a.addrPort.Addr() }

// Port returns the port.
func (a Addr) Port() uint16 { return a.addrPort.Port() }

// WithPort returns a with another port, and the same family and zone.
func (a Addr) WithPort(port uint16) Addr { return From(netip.AddrPortFrom(a.IP(), port)) }

// IsAny reports whether a stands for every interface: it has no IP address, or
// 0.0.0.0 or ::. Like IsLoopback and IsMulticast, it judges an IPv4-mapped
// address by its IPv4 form.
func (a Addr) IsAny() bool {
	return !a.IP().IsValid() || a.IP().WithZone("").Unmap().IsUnspecified()
}

// IsLoopback reports whether the IP address is in 127.0.0.0/8 or is ::1.
func (a Addr) IsLoopback() bool { return a.IP().WithZone("").IsLoopback() }

// IsMulticast reports whether the IP address is in 224.0.0.0/4 or ff00::/8.
func (a Addr) IsMulticast() bool { return a.IP().IsMulticast() }

// Compare returns -1, 0 or +1 as a sorts before, with or after b. The order is by
// family (none, IPv4, IPv6), IP address, zone and port.
func (a Addr) Compare(b Addr) int { return a.addrPort.Compare(b.addrPort) }

// String returns the canonical text, which [Parse] accepts.
func (a Addr) String() string {
	var buf [64]byte
	return string(a.appendTo(buf[:0]))
}

func (a Addr) appendTo(text []byte) []byte {
	if a.IP().IsValid() {
		return a.addrPort.AppendTo(text)
	}
	return strconv.AppendUint(append(text, ':'), uint64(a.Port()), 10)
}

// AppendText implements [encoding.TextAppender] with the text of [Addr.String].
func (a Addr) AppendText(text []byte) ([]byte, error) { return a.appendTo(text), nil }

// MarshalText implements [encoding.TextMarshaler] with the text of [Addr.String].
func (a Addr) MarshalText() ([]byte, error) { return a.appendTo(nil), nil }

// UnmarshalText implements [encoding.TextUnmarshaler] with [Parse], so an Addr
// works with [flag.TextVar]. On an error a is unchanged.
func (a *Addr) UnmarshalText(text []byte) error {
	parsed, err := Parse(string(text))
	if err == nil {
		*a = parsed
	}
	return err
}
