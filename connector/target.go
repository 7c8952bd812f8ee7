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
	"github.com/goace/goace/internal/onloop"
	"github.com/goace/goace/internal/sys/sock"
)

// A target is one address to try.
type target struct {
	name syscall.Sockaddr
	addr inetaddr.Addr // zero for a Unix socket
}

func (a *Attempt) findTargetsLocked() error {
	switch a.network {
	case "unix":
		return a.findUnixLocked()
	case "tcp", "tcp4", "tcp6":
	default:
		return badArgument{net.UnknownNetworkError(a.network)}
	}
	if _, err := inetaddr.Parse(a.address); errors.Is(err, inetaddr.ErrHostName) {
		a.host = strings.TrimSuffix(a.address[:strings.LastIndexByte(a.address, ':')], ".")
		return a.resolveLocked()
	}
	addrs, err := a.resolve(a.dial.ctx) // without a host name, this does not wait
	if err != nil {
		return badArgument{err}
	}
	return a.dialAddrsLocked(addrs)
}

func (a *Attempt) resolve(ctx context.Context) ([]inetaddr.Addr, error) {
	return inetaddr.ResolveNetwork(ctx, a.connector.cfg.Resolver, "tcp", a.address)
}

func (a *Attempt) findUnixLocked() error {
	if err := sock.CheckUnixName("connect", a.address); err != nil {
		return badArgument{err}
	}
	if cfg := a.connector.cfg.TLS; cfg != nil && cfg.ServerName == "" && !cfg.InsecureSkipVerify {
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

// withLoopback replaces each address of every interface by loopback. As in net.Dial, [::]
// falls back to IPv4. One without an IP address is IPv4, unless needIPv6 is true.
func withLoopback(addrs []inetaddr.Addr, needIPv6 bool) (replaced []inetaddr.Addr) {
	for _, addr := range addrs {
		switch ip, port := addr.IP().Unmap(), addr.Port(); {
		case !addr.IsAny():
			replaced = append(replaced, inetaddr.From(netip.AddrPortFrom(ip, port)))
		case ip.Is6():
			replaced = append(replaced, sock.Loopback(true, port), sock.Loopback(false, port))
		default:
			replaced = append(replaced, sock.Loopback(needIPv6 && !ip.IsValid(), port))
		}
	}
	return replaced
}

func (a *Attempt) resolveLocked() error {
	release, err := a.connector.engine.Hold(nil)
	if err != nil {
		return err
	}
	a.dial.resolved, a.dial.lookingUp = true, true
	var ctx context.Context
	ctx, a.cancelLookup = context.WithCancel(a.dial.ctx)
	go func() {
		defer release()
		var addrs []inetaddr.Addr
		err := a.callRecovering(func() (err error) {
			addrs, err = a.resolve(ctx)
			return err
		})
		proceed := func() {
			a.step(func() error {
				switch {
				case ctx.Err() != nil:
					return ctx.Err()
				case err != nil:
					return err
				}
				a.dial.lookingUp = false
				return a.dialAddrsLocked(addrs)
			})
		}
		if err == nil && a.connector.cfg.Control != nil {
			onloop.Run(a.connector.engine, a.loop, proceed) // Control may share the loop's state
		} else {
			proceed()
		}
	}()
	return nil
}

func (a *Attempt) dialAddrsLocked(addrs []inetaddr.Addr) error {
	network, local := a.network, a.connector.cfg.Local.IP()
	addrs = withLoopback(addrs, network == "tcp6" || local.Is6())
	addrs = slices.DeleteFunc(addrs, func(addr inetaddr.Addr) bool {
		is4 := addr.IP().Is4()
		return network == "tcp4" && !is4 || network == "tcp6" && is4 || local.IsValid() && local.Is4() != is4
	})
	if len(addrs) == 0 {
		err := fmt.Errorf("no address suits network %s and the local address", network)
		err = sock.Matching(err, &net.AddrError{Err: "no suitable address found", Addr: a.address})
		if a.dial.resolved {
			return err // the name may have others later
		}
		return badArgument{err}
	}
	a.dial.first = addrs[0]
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
