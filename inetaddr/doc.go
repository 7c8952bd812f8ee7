// Package inetaddr provides an IP address and port as a small comparable value.
// It is the counterpart of ACE_INET_Addr, built on [net/netip].
//
// The text forms are:
//
//	192.0.2.1:80       an IPv4 address and port
//	[2001:db8::1]:80   an IPv6 address, always in brackets
//	[fe80::1%eth0]:80  with a zone, by name or index
//	192.0.2.1:http     a TCP service name in place of any port
//	192.0.2.1:         port 0
//	:80                every interface, of both families
//	80                 0.0.0.0:80, every interface of IPv4
//	example.com:80     a host name, for Resolve and ResolveNetwork only
//
// As the address of a peer, every interface means this machine. A URL is refused with
// an error that names its scheme. [ResolveNetwork] knows the service names of UDP.
//
// Only [Resolve], ResolveNetwork and [Addr.Names] use the network or wait for it. Any
// goroutine may call any function.
package inetaddr
