package connector

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"

	"github.com/goace/goace/inetaddr"
)

// A target is one address to try.
type target struct {
	name syscall.Sockaddr
	addr inetaddr.Addr // zero for a Unix socket
}

// A badArgument is a failure that would recur on every attempt, so Maintain does not
// retry after it.
type badArgument struct{ error }

func (e badArgument) Unwrap() error { return e.error }

func (a *Attempt) findTargetsLocked(network string) error {
	switch network {
	case "unix":
		return a.findUnixLocked()
	case "tcp", "tcp4", "tcp6":
	default:
		return badArgument{net.UnknownNetworkError(network)}
	}
	addr, err := inetaddr.Parse(a.address)
	switch {
	case errors.Is(err, inetaddr.ErrHostName):
		a.host = strings.TrimSuffix(a.address[:strings.LastIndexByte(a.address, ':')], ".")
		return a.resolveLocked(network)
	case err != nil:
		return badArgument{err}
	}
	addr = toLoopback(addr, network)
	a.host = hostOf(addr)
	return a.dialAddrsLocked([]inetaddr.Addr{addr}, network)
}

func (a *Attempt) findUnixLocked() error {
	const limit = len(syscall.RawSockaddrUnix{}.Path) - 1
	switch tlsConfig := a.connector.cfg.TLS; {
	case a.address == "" || len(a.address) > limit || strings.Contains(a.address, "\x00"):
		return badArgument{fmt.Errorf("a socket's path must have 1 to %d bytes, none of them NUL", limit)}
	case tlsConfig != nil && tlsConfig.ServerName == "" && !tlsConfig.InsecureSkipVerify:
		return badArgument{errors.New("TLS over a Unix socket needs a ServerName")}
	}
	a.dial.targets = []target{{name: &syscall.SockaddrUnix{Name: a.address}}}
	return a.tryNextLocked()
}

func hostOf(addr inetaddr.Addr) string {
	if !addr.IP().IsValid() {
		return ""
	}
	return addr.IP().WithZone("").String()
}

// toLoopback replaces an unspecified IP address by loopback, as net.Dial does.
func toLoopback(addr inetaddr.Addr, network string) inetaddr.Addr {
	ip := addr.IP().Unmap()
	switch {
	case !addr.IsAny():
	case ip.Is6() || !ip.IsValid() && network == "tcp6":
		ip = netip.IPv6Loopback()
	default:
		ip = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	return inetaddr.From(netip.AddrPortFrom(ip, addr.Port()))
}

func (a *Attempt) resolveLocked(network string) error {
	release, err := a.connector.engine.Hold(nil)
	if err != nil {
		return err
	}
	a.dial.resolved = true
	var ctx context.Context
	ctx, a.cancelLookup = context.WithCancel(a.dial.ctx)
	go func() {
		defer release()
		var addrs []inetaddr.Addr
		err := a.callRecovering(func() (err error) {
			addrs, err = inetaddr.Resolve(ctx, a.connector.cfg.Resolver, a.address)
			return err
		})
		a.step(func() error {
			switch {
			case ctx.Err() != nil:
				return ctx.Err()
			case err != nil:
				return err
			}
			return a.dialAddrsLocked(addrs, network)
		})
	}()
	return nil
}

func (a *Attempt) dialAddrsLocked(addrs []inetaddr.Addr, network string) error {
	local := a.connector.cfg.Local.IP()
	addrs = slices.DeleteFunc(addrs, func(addr inetaddr.Addr) bool {
		is4 := addr.IP().Is4()
		return network == "tcp4" && !is4 || network == "tcp6" && is4 || local.IsValid() && local.Is4() != is4
	})
	if len(addrs) == 0 {
		err := fmt.Errorf("no address suits network %s and the local address", network)
		if a.dial.resolved {
			return err // the name may have others later
		}
		return badArgument{err}
	}
	for _, addr := range interleaveFamilies(addrs) {
		name, err := addr.Sockaddr()
		if err != nil {
			a.recordFailureLocked(addr, err)
			continue
		}
		a.dial.targets = append(a.dial.targets, target{name, addr})
	}
	return a.tryNextLocked()
}

// interleaveFamilies interleaves the families, starting with the first address's.
func interleaveFamilies(addrs []inetaddr.Addr) []inetaddr.Addr {
	if len(addrs) < 3 {
		return addrs
	}
	var first, second, mixed []inetaddr.Addr
	for _, addr := range addrs {
		if addr.IP().Is4() == addrs[0].IP().Is4() {
			first = append(first, addr)
		} else {
			second = append(second, addr)
		}
	}
	for i := range max(len(first), len(second)) {
		for _, family := range [...][]inetaddr.Addr{first, second} {
			if i < len(family) {
				mixed = append(mixed, family[i])
			}
		}
	}
	return mixed
}
