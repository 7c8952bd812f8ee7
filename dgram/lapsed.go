package dgram

import (
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strconv"

	"github.com/goace/goace/internal/sys/udp"
)

// A subscription lapses when its interface is deleted. A Multicast remembers the last
// maxLapsed of those, only so that leaving them is no error.
const maxLapsed = 256

// dropLapsedLocked ends the subscriptions whose interfaces were deleted. Linux keeps them
// on the socket, where they count towards its limit and make a join on a new interface
// with the same index fail. Dropping one late is harmful too: it would then take a
// membership of that new interface away from another socket.
func (m *Multicast) dropLapsedLocked(changes udp.LinkChanges) {
	m.subscriptions = slices.DeleteFunc(m.subscriptions, func(s subscription) bool {
		if !slices.Contains(changes.Deleted, s.Interface) && (!changes.Incomplete || !isLost(s.Membership)) {
			return false
		}
		// Linux cannot drop a single source without the interface, so drop the whole
		// group. That fails only if it has gone already.
		_ = m.sys.Leave(udp.Membership{Group: s.Group, Interface: s.Interface})
		m.lapsed = append(m.lapsed, s)
		return true
	})
	m.lapsed = slices.Delete(m.lapsed, 0, max(len(m.lapsed)-maxLapsed, 0))
}

// isLost reports whether a membership's interface is known to be gone, or to lack the
// group. It misses a new interface with the old index on which another socket has joined.
func isLost(m udp.Membership) bool {
	interfaces, err := net.Interfaces()
	if err != nil || m.Interface == 0 {
		return false
	}
	i := slices.IndexFunc(interfaces, func(iface net.Interface) bool { return iface.Index == m.Interface })
	if i < 0 {
		return true
	}
	if runtime.GOOS == "windows" {
		return false // its list of groups is not promised to have those that sockets joined
	}
	// A working interface has the group of all hosts, so an empty list says nothing.
	groups, _ := interfaces[i].MulticastAddrs()
	return len(groups) > 0 && !slices.ContainsFunc(groups, func(group net.Addr) bool { return group.String() == m.Group.String() })
}

// forgetLapsedLocked forgets the lapsed subscriptions that a Leave with these arguments
// would have ended, and reports whether there were any.
func (m *Multicast) forgetLapsedLocked(group, source netip.Addr, iface namedInterface) bool {
	before := len(m.lapsed)
	m.lapsed = slices.DeleteFunc(m.lapsed, func(s subscription) bool {
		switch {
		case s.Group != group, source.IsValid() && s.Source != source:
			return false
		case iface.given == "":
			return s.byDefault || m.cfg.AllInterfaces
		}
		return iface.given == s.given || iface.given == strconv.Itoa(s.Interface) ||
			s.name != "" && (iface.given == s.name || iface.Name == s.name)
	})
	return len(m.lapsed) < before
}
