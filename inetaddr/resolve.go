package inetaddr

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// ErrNotFound means that a lookup had no result. An error from the resolver, such
// as a [*net.DNSError], is wrapped along with it.
var ErrNotFound = errors.New("not found")

// A Resolver looks up host names. [*net.Resolver] is one.
type Resolver interface {
	// LookupNetIP returns the addresses of host, best first. network is "ip".
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// A ReverseResolver looks up IP addresses. [*net.Resolver] is one.
type ReverseResolver interface {
	// LookupAddr returns the host names of the IP address whose text is ip.
	LookupAddr(ctx context.Context, ip string) ([]string, error)
}

// Resolve is like [Parse], but looks up a host name with r, or with
// [net.DefaultResolver] if r is nil. It then waits until r answers or ctx ends, so
// it does not belong on an event loop. Only well-formed names are passed to r.
//
// On success there is at least one address. They come in r's order, without
// repeats, and with IPv4 addresses in their IPv4 form.
func Resolve(ctx context.Context, r Resolver, text string) ([]Addr, error) {
	addrs, err := resolve(ctx, r, "tcp", text)
	return addrs, resolveError(text, err)
}

// ResolveNetwork is like [Resolve], but reads names as [net.Dial] does, so use it for a
// peer's address and for UDP. A service name must be one of network, which is "tcp" or
// "udp". A name alone, such as "redis", is a host that lacks its port, and the error is
// [ErrMalformed]; Resolve would take it for a service on this machine.
func ResolveNetwork(ctx context.Context, r Resolver, network, text string) (addrs []Addr, err error) {
	switch {
	case network != "tcp" && network != "udp":
		err = net.UnknownNetworkError(network)
	case isLabel(text) && !consistsOf(text, digits):
		err = withHostError(malformed("missing port; write %s:port for a host, or :%[1]s for a service on this machine", text), text)
	default:
		addrs, err = resolve(ctx, r, network, text)
	}
	return addrs, resolveError(text, err)
}

func resolveError(text string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("inetaddr: resolve %q: %w", text, err)
}

func resolve(ctx context.Context, r Resolver, network, text string) ([]Addr, error) {
	parsed, name, err := parse(network, text)
	if err != nil {
		return nil, err
	}
	if name == "" {
		return []Addr{parsed}, nil
	}
	if r == nil {
		r = net.DefaultResolver
	}
	ips, err := runQuery(ctx, name, func() ([]netip.Addr, error) { return r.LookupNetIP(ctx, "ip", name) })
	if err != nil {
		return nil, err
	}
	var addrs []Addr
	for _, ip := range ips {
		// Skip an invalid IP address, since an Addr without one means every interface.
		if a := unmapped(ip, parsed.Port()); ip.IsValid() && !slices.Contains(addrs, a) {
			addrs = append(addrs, a)
		}
	}
	if len(addrs) == 0 {
		return nil, withNetError(ErrNotFound, noSuchHost(name))
	}
	return addrs, nil
}

// Names returns at least one host name of a's IP address, as r gives them, or
// [net.DefaultResolver] if r is nil. It waits until r answers or ctx ends. Whoever
// controls the address chooses these names, so do not use them to authenticate a
// peer. If [Addr.IsAny], the result is [ErrNotFound] without a query.
func (a Addr) Names(ctx context.Context, r ReverseResolver) ([]string, error) {
	if r == nil {
		r = net.DefaultResolver
	}
	ip := a.IP().WithZone("").Unmap().String()
	names, err := runQuery(ctx, ip, func() ([]string, error) {
		if a.IsAny() {
			return nil, nil
		}
		return r.LookupAddr(ctx, ip)
	})
	if err != nil {
		return nil, fmt.Errorf("inetaddr: names of %q: %w", a, err)
	}
	return names, nil
}

// runQuery calls query unless ctx has ended. It returns ErrNotFound both for a "no
// such host" error and for success with no results. Every error matches a
// [*net.DNSError], as those of package net's lookups do.
func runQuery[T any](ctx context.Context, name string, query func() ([]T, error)) ([]T, error) {
	if err := ctx.Err(); err != nil {
		return nil, withLookupError(err, name)
	}
	results, err := query()
	if dns, ok := errors.AsType[*net.DNSError](err); ok && dns.IsNotFound {
		return nil, fmt.Errorf("%w: %w", ErrNotFound, err)
	}
	switch {
	case err != nil:
		return nil, withLookupError(err, name)
	case len(results) == 0:
		return nil, withNetError(ErrNotFound, noSuchHost(name))
	}
	return results, nil
}
