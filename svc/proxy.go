package svc

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/proxyproto"
)

// ProxyConfig has each connection start with a header of HAProxy's PROXY protocol,
// version 1 or 2, in which a proxy names its client. The header is read before TLS and
// any first read, and shares [ConnConfig.OpenTimeout] with them. [Conn.RemoteAddr] then
// returns the client's address, and [Conn.ProxyHeader] the rest.
//
// The header is required. If it is missing, malformed, too large or late, or fails its
// CRC32C, the connection gets a TCP reset and no handler, and the cause matches [ErrProxyHeader].
//
// The zero value trusts every sender, so anyone who can connect can claim any address.
type ProxyConfig struct {
	// Trusted, if not nil, lists the addresses that proxies connect from. Any other sender
	// gets a TCP reset before its input is looked at, with the cause [ErrProxyRefused];
	// serve direct clients on another port. The peer of a Unix socket matches no prefix. An
	// empty list that is not nil is an error.
	Trusted []netip.Prefix
	// MaxHeaderSize bounds a header of version 2, TLVs included. Zero means 4096 bytes.
	// Any other value must be at least 107, which is the bound of version 1.
	MaxHeaderSize int
	// Check, if not nil, is called on the connection's loop after the header and before
	// TLS, and must not wait. An error or a panic closes the connection with a TCP reset,
	// and the cause matches both it and [ErrProxyRefused].
	Check func(c *Conn) error
}

// withDefaults returns a checked copy that shares no memory with p.
func (p *ProxyConfig) withDefaults(client bool) (*ProxyConfig, error) {
	cfg := &ProxyConfig{Trusted: slices.Clone(p.Trusted), MaxHeaderSize: cmp.Or(p.MaxHeaderSize, 4096), Check: p.Check}
	switch {
	case client:
		return nil, errors.New("a client cannot expect a PROXY header")
	case cfg.MaxHeaderSize < proxyproto.MaxSizeV1:
		return nil, fmt.Errorf("ProxyConfig.MaxHeaderSize is below %d", proxyproto.MaxSizeV1)
	case cfg.Trusted != nil && len(cfg.Trusted) == 0:
		return nil, errors.New("ProxyConfig.Trusted is empty: use nil to trust every sender")
	}
	for i, prefix := range cfg.Trusted {
		if !prefix.IsValid() {
			return nil, fmt.Errorf("ProxyConfig.Trusted[%d] is not a valid prefix", i)
		}
		if masked := prefix.Masked(); masked.Addr().Is4In6() {
			cfg.Trusted[i] = netip.PrefixFrom(masked.Addr().Unmap(), masked.Bits()-96)
		}
	}
	return cfg, nil
}

func (p *ProxyConfig) trusts(sender netip.Addr) bool {
	sender = sender.Unmap().WithZone("")
	return p.Trusted == nil || slices.ContainsFunc(p.Trusted, func(prefix netip.Prefix) bool { return prefix.Contains(sender) })
}

// A ProxyHeader is what a proxy said about a connection; see [ProxyConfig].
type ProxyHeader struct {
	// Sender is the socket's own peer, which is the proxy. It is zero for a Unix socket.
	Sender inetaddr.Addr
	// Version is 1 or 2.
	Version int
	// Local says that the proxy connected for itself, as for a health check.
	Local bool
	// Source is the client, and Destination what it connected to. Each is a [*net.TCPAddr],
	// [*net.UDPAddr] or [*net.UnixAddr], or nil after LOCAL, UNKNOWN and UNSPEC. Unless
	// Source has an IP address, [Conn.RemoteAddr] returns Sender.
	Source, Destination net.Addr
	// TLVs are the extensions of version 2, in the order in which they came.
	TLVs []ProxyTLV
}

// A ProxyTLV is one type-length-value extension of a header. The protocol assigns the
// types, such as 0x01 for ALPN, 0x02 for the host name and 0x05 for a unique ID.
type ProxyTLV struct {
	Type  byte
	Value []byte
}

// ProxyHeader returns a copy of the connection's PROXY header, or nil if none has been
// read. Any goroutine may call it, also after the close.
func (c *Conn) ProxyHeader() *ProxyHeader {
	parsed := c.parsedProxyHeader()
	if parsed == nil {
		return nil
	}
	h := &ProxyHeader{Sender: c.socketPeer(), Version: int(parsed.Version), Local: parsed.Local}
	h.Source, h.Destination = parsed.Addrs()
	for kind, value := range parsed.TLVs() {
		h.TLVs = append(h.TLVs, ProxyTLV{kind, bytes.Clone(value)})
	}
	return h
}

// ProxyHeaderOf is [Conn.ProxyHeader] for a [*NetConn], or for a connection that leads to
// one by NetConn methods, as a [*crypto/tls.Conn] does. It returns nil for any other.
func ProxyHeaderOf(conn net.Conn) *ProxyHeader {
	for {
		switch c := conn.(type) {
		case *NetConn:
			return c.conn.ProxyHeader()
		case interface{ NetConn() net.Conn }:
			conn = c.NetConn()
		default:
			return nil
		}
	}
}

func (c *Conn) parsedProxyHeader() *proxyproto.Header {
	if p := c.proxy(); p != nil {
		return p.header.Load()
	}
	return nil
}

// proxiedClient returns the IP address and port that a PROXY header gave, if any.
func (c *Conn) proxiedClient() (netip.AddrPort, bool) {
	if h := c.parsedProxyHeader(); h != nil {
		return h.Client()
	}
	return netip.AddrPort{}, false
}
