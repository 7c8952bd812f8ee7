// Package proxyproto parses the header of HAProxy's PROXY protocol, versions 1 and 2.
// It does no I/O.
package proxyproto

import (
	"iter"
	"net"
	"net/netip"
)

// A network is the kind of connection that the client made to the proxy.
type network uint8

const (
	unknown network = iota
	tcp
	udp
	unixStream
	unixDatagram
)

// A Header is a parsed header. It never changes, and shares no memory with the input.
// A connection keeps one for life, so it is packed into 48 bytes.
type Header struct {
	extra   *extra // nil without TLVs and Unix names
	ips     [2][16]byte
	ports   [2]uint16
	network network

	Version uint8
	Local   bool // the proxy made the connection for itself
}

// The ends of the client's connection, as indexes.
const source, destination = 0, 1

type extra struct {
	unixNames [2]string
	tlvs      []byte // as on the wire, and well formed
}

// Client returns the source address, and reports whether that is an IP address. An
// IPv4-mapped address is returned as IPv4.
func (h *Header) Client() (netip.AddrPort, bool) {
	if h.network != tcp && h.network != udp {
		return netip.AddrPort{}, false
	}
	return h.addrPort(source), true
}

func (h *Header) addrPort(end int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom16(h.ips[end]).Unmap(), h.ports[end])
}

// Addrs returns the ends of the client's connection, or nil if the header names none.
func (h *Header) Addrs() (src, dst net.Addr) { return h.addr(source), h.addr(destination) }

func (h *Header) addr(end int) net.Addr {
	switch h.network {
	case tcp:
		return net.TCPAddrFromAddrPort(h.addrPort(end))
	case udp:
		return net.UDPAddrFromAddrPort(h.addrPort(end))
	case unixStream:
		return &net.UnixAddr{Net: "unix", Name: h.extra.unixNames[end]}
	case unixDatagram:
		return &net.UnixAddr{Net: "unixgram", Name: h.extra.unixNames[end]}
	default:
		return nil
	}
}

// TLVs yields the type and value of each TLV in order. The values must not be changed.
func (h *Header) TLVs() iter.Seq2[byte, []byte] {
	return func(yield func(byte, []byte) bool) {
		if h.extra == nil {
			return
		}
		kind, value, rest, ok := cutTLV(h.extra.tlvs)
		for ok && yield(kind, value) {
			kind, value, rest, ok = cutTLV(rest)
		}
	}
}
