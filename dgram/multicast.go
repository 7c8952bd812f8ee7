package dgram

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/udp"
)

// MulticastConfig holds the options of a [Multicast]. The zero value has ACE's defaults.
type MulticastConfig struct {
	Config
	// BindGroup binds the first group's address as well as its port, as ACE's
	// OPT_BINDADDR_YES does. The socket then gets no unicast or broadcast
	// datagrams, and can join no other group. Windows cannot bind a group, so there
	// the socket binds every interface and discards the other datagrams.
	BindGroup bool
	// AllInterfaces makes an empty interface in Join and Leave mean every one that
	// is up and can multicast, apart from loopback, as ACE's OPT_NULLIFACE_ALL
	// does. Otherwise it means the one that the routing table has for the group.
	AllInterfaces bool
	// NoReuseAddr keeps the port from being shared. Without it, a Multicast has
	// [Config.ReuseAddr] whether or not that is set.
	NoReuseAddr bool
}

// A Subscription is a membership of a group on one interface.
type Subscription struct {
	Group     inetaddr.Addr // with the bound port and no zone
	Source    netip.Addr    // invalid if every source is accepted
	Interface int           // its index, or 0 for a default that the system does not reveal
}

type subscription struct {
	udp.Membership
	byDefault bool   // whether the routing table chose the interface
	given     string // the interface as the caller wrote it
	name      string // the interface's own name
}

// A namedInterface is an interface argument, and the result of looking it up.
type namedInterface struct {
	udp.Interface
	given string
}

// A Multicast is a socket that joins groups, and receives only those, from the
// interfaces on which it joined them. It is the counterpart of ACE_SOCK_Dgram_Mcast.
//
// Open, or else the first Join, fixes the family, the port, the default group and
// the interface for sending. Until then I/O fails with [ErrNotOpen]. A call that
// fails opens and joins nothing.
//
// An interface is given by name, index or one of its addresses, or by the group's
// zone. Deleting an interface ends its subscriptions, so join again when it is back.
//
// Any goroutine may call any method; those of Multicast itself do not wait.
type Multicast struct {
	*Socket
	cfg                   MulticastConfig
	subscriptions, lapsed []subscription // guarded by Socket.stateMu
}

// NewMulticast returns a socket that is not open yet.
func NewMulticast(cfg MulticastConfig) *Multicast {
	m := &Multicast{Socket: newSocket(nil, &cfg.Config), cfg: cfg}
	m.links.onChange = m.dropLapsedLocked
	m.isUnwanted = m.onWrongInterfaceLocked
	if cfg.BindGroup && !udp.CanBindGroup {
		m.isUnwanted = func(h *udp.Header) bool { return h.Destination != m.group.IP() || m.onWrongInterfaceLocked(h) }
	}
	return m
}

// onWrongInterfaceLocked reports whether a datagram is for a joined group, but arrived
// on an interface where this socket has not joined it. For IPv6, Linux delivers a
// group's datagrams from every interface on which any socket has joined.
func (m *Multicast) onWrongInterfaceLocked(h *udp.Header) (wrong bool) {
	if !h.Destination.Is6() {
		return false
	}
	for i := range m.subscriptions {
		if s := &m.subscriptions[i]; s.Group == h.Destination {
			if s.Interface == h.Interface || s.Interface == 0 {
				return false
			}
			wrong = true
		}
	}
	return wrong
}

// Open binds the group's port, or a free one if that is 0, and makes group the
// recipient of datagrams with a zero [Header.Peer]. They leave on iface, or if
// that is empty on [Config.MulticastInterface]. Open joins nothing.
func (m *Multicast) Open(group inetaddr.Addr, iface string) error {
	return m.change("open", group, iface, func(group inetaddr.Addr, iface namedInterface) error {
		if m.sys != nil {
			return ErrAlreadyOpen
		}
		return m.openLocked(group, iface)
	})
}

// Join subscribes to group on iface, and first opens the socket with them if need
// be. Later groups must have the bound port or port 0.
func (m *Multicast) Join(group inetaddr.Addr, iface string) error {
	return m.change("join", group, iface, func(group inetaddr.Addr, iface namedInterface) error {
		return m.joinLocked(group, netip.Addr{}, iface)
	})
}

// JoinSource is [Multicast.Join] for the datagrams of one sender. It may be
// repeated with other sources. For IPv6 Linux keeps one list of sources for a
// socket's group, so give it the same sources on every interface.
func (m *Multicast) JoinSource(group inetaddr.Addr, source netip.Addr, iface string) error {
	return m.changeSource("join", group, source, iface, m.joinLocked)
}

// Leave ends the subscriptions to group on iface, whatever their sources.
// Datagrams that have already arrived can still be received. It is no error to leave a
// subscription that ended because its interface was deleted.
func (m *Multicast) Leave(group inetaddr.Addr, iface string) error {
	return m.change("leave", group, iface, func(group inetaddr.Addr, iface namedInterface) error {
		return m.leaveLocked(group, netip.Addr{}, iface)
	})
}

// LeaveSource undoes one [Multicast.JoinSource].
func (m *Multicast) LeaveSource(group inetaddr.Addr, source netip.Addr, iface string) error {
	return m.changeSource("leave", group, source, iface, m.leaveLocked)
}

// Subscriptions returns the present subscriptions, oldest first.
func (m *Multicast) Subscriptions() []Subscription {
	m.stateMu.Lock()
	defer m.stateMu.Unlock()
	_ = m.refreshLinksLocked() // only sending and joining need the named interfaces
	if m.closed {
		return nil
	}
	var list []Subscription
	for _, s := range m.subscriptions {
		list = append(list, Subscription{addrFrom(s.Group, m.group.Port()), s.Source, s.Interface})
	}
	return list
}

// change checks the arguments and calls apply with the socket locked.
func (m *Multicast) change(op string, group inetaddr.Addr, name string, apply func(inetaddr.Addr, namedInterface) error) error {
	iface := namedInterface{given: cmp.Or(name, group.IP().Zone())}
	var err error
	iface.Interface, err = findInterface(iface.given)
	opened := false
	defer func() {
		if opened {
			m.warnOfCutBuffers(m.logger) // by now the lock is free
		}
	}()
	m.stateMu.Lock()
	defer m.stateMu.Unlock()
	wasOpen := m.sys != nil
	_ = m.refreshLinksLocked() // the interface for sending may be missing, and this call may not need it
	if op == "leave" && wasOpen && errors.Is(err, ErrNoInterface) {
		err = nil // it may have been deleted since the join
	}
	switch {
	case m.closed:
		err = ErrClosed
	case !group.IsMulticast():
		err = ErrNotMulticast
	case err == nil:
		err = apply(addrFrom(group.IP().Unmap().WithZone(""), group.Port()), iface)
	}
	if err == nil {
		opened = !wasOpen
		m.watchLinksLocked()
	}
	return opError(op, inetaddr.Addr{}, group, err)
}

func (m *Multicast) changeSource(op string, group inetaddr.Addr, source netip.Addr, name string,
	apply func(inetaddr.Addr, netip.Addr, namedInterface) error,
) error {
	return m.change(op, group, name, func(group inetaddr.Addr, iface namedInterface) error {
		source := source.Unmap().WithZone("")
		switch {
		case !source.IsValid() || source.IsMulticast() || source.IsUnspecified():
			return fmt.Errorf("%w: %v", ErrBadSource, source)
		case source.Is4() != group.IP().Is4():
			return fmt.Errorf("source %v: %w", source, ErrFamily)
		}
		return apply(group, source, iface)
	})
}

func (m *Multicast) openLocked(group inetaddr.Addr, iface namedInterface) error {
	options, err := m.cfg.options()
	if err != nil {
		return err
	}
	options.IPv6Only = true
	options.ReuseAddr = options.ReuseAddr || !m.cfg.NoReuseAddr
	options.MulticastInterface = cmp.Or(iface.Interface, options.MulticastInterface)
	names := linkNames{outgoing: cmp.Or(iface.given, m.cfg.MulticastInterface)}
	ip := group.IP()
	local := wildcard(ip, group.Port())
	if m.cfg.BindGroup && udp.CanBindGroup {
		local = group
		if ip.Is6() && (ip.IsLinkLocalMulticast() || ip.IsInterfaceLocalMulticast()) {
			// Each link has a group with this address, so binding it needs a zone that
			// says which.
			index := cmp.Or(options.MulticastInterface.Index, udp.DefaultInterface(ip))
			if index == 0 {
				return ErrNoInterface
			}
			local = addrFrom(ip.WithZone(strconv.Itoa(index)), group.Port())
			names.zone = interfaceName(index)
		}
	}
	if m.sys, err = udp.Open(local, inetaddr.Addr{}, options); err != nil {
		return err
	}
	m.group, m.links.linkNames = group.WithPort(m.sys.Local().Port()), names
	return nil
}

// matchLocked checks that an open socket could receive group.
func (m *Multicast) matchLocked(group inetaddr.Addr) error {
	switch {
	case group.IP().Is4() != m.group.IP().Is4():
		return ErrFamily
	case group.Port() != 0 && group.Port() != m.group.Port():
		return fmt.Errorf("%w, %d", ErrPortMismatch, m.group.Port())
	case m.cfg.BindGroup && group.IP() != m.group.IP():
		return fmt.Errorf("%w, %v", ErrGroupMismatch, m.group.IP())
	}
	return nil
}

func (m *Multicast) joinLocked(group inetaddr.Addr, source netip.Addr, iface namedInterface) (err error) {
	if m.sys == nil {
		if err := m.openLocked(group, iface); err != nil {
			return err
		}
		defer func() {
			if err != nil {
				_ = m.sys.Close()
				m.sys, m.group = nil, inetaddr.Addr{}
			}
		}()
	}
	if err := m.matchLocked(group); err != nil {
		return err
	}
	s := subscription{Membership: udp.Membership{Group: group.IP(), Source: source, Interface: iface.Index}, given: iface.given, name: iface.Name}
	if s.Interface == 0 && m.cfg.AllInterfaces {
		return m.subscribeEverywhereLocked(s)
	}
	if s.Interface == 0 {
		s.Interface, s.byDefault = udp.DefaultInterface(s.Group), true
		s.name = interfaceName(s.Interface)
	}
	return m.subscribeLocked(s)
}

func (m *Multicast) subscribeLocked(s subscription) error {
	for _, old := range m.subscriptions {
		// If a group was joined without a source, adding one would make Linux silently
		// drop the other senders' datagrams.
		if old.Group == s.Group && old.Interface == s.Interface &&
			(old.Source == s.Source || !old.Source.IsValid() || !s.Source.IsValid()) {
			return ErrAlreadyJoined
		}
	}
	if err := m.sys.Join(s.Membership); err != nil {
		return err
	}
	m.subscriptions = append(m.subscriptions, s)
	m.forgetLapsedLocked(s.Group, s.Source, namedInterface{udp.Interface{Name: s.name}, cmp.Or(s.given, s.name)})
	return nil
}

// subscribeEverywhereLocked subscribes on every multicast interface but loopback. It
// skips those that lack the address family or have the subscription already, and fails
// if that leaves none. After any other error it undoes what it has added.
func (m *Multicast) subscribeEverywhereLocked(s subscription) error {
	interfaces, err := interfacesWith(net.FlagUp | net.FlagMulticast)
	if err != nil {
		return err
	}
	before, ifNone := len(m.subscriptions), ErrNoInterface
	for _, iface := range interfaces {
		if iface.Flags&net.FlagLoopback != 0 {
			continue
		}
		s.Interface, s.name = iface.Index, iface.Name
		if err := m.subscribeLocked(s); errors.Is(err, ErrAlreadyJoined) {
			ifNone = ErrAlreadyJoined
		} else if err != nil && !errors.Is(err, ErrNoInterface) {
			added := slices.Clone(m.subscriptions[before:])
			return errors.Join(err, m.unsubscribeLocked(func(s subscription) bool { return slices.Contains(added, s) }))
		}
	}
	if len(m.subscriptions) == before {
		return ifNone
	}
	return nil
}

func (m *Multicast) leaveLocked(group inetaddr.Addr, source netip.Addr, iface namedInterface) error {
	if m.sys == nil {
		return ErrNotJoined
	}
	if err := m.matchLocked(group); err != nil {
		return err
	}
	hadLapsed := m.forgetLapsedLocked(group.IP(), source, iface)
	if iface.given != "" && iface.Index == 0 {
		if hadLapsed {
			return nil
		}
		return errNoSuchInterface(iface.given)
	}
	index, unnamed := iface.Index, iface.Index == 0
	if unnamed && !m.cfg.AllInterfaces {
		index = udp.DefaultInterface(group.IP())
	}
	selected := func(s subscription) bool {
		return s.Group == group.IP() && (s.Source == source || !source.IsValid()) &&
			(s.Interface == index || unnamed && (s.byDefault || m.cfg.AllInterfaces))
	}
	if !hadLapsed && !slices.ContainsFunc(m.subscriptions, selected) {
		return ErrNotJoined
	}
	return m.unsubscribeLocked(selected)
}

// unsubscribeLocked ends the selected subscriptions. One that the kernel refuses to drop
// stays in the list.
func (m *Multicast) unsubscribeLocked(selected func(subscription) bool) (failures error) {
	m.subscriptions = slices.DeleteFunc(m.subscriptions, func(s subscription) bool {
		if !selected(s) {
			return false
		}
		err := m.sys.Leave(s.Membership)
		failures = errors.Join(failures, err)
		return err == nil
	})
	return failures
}
