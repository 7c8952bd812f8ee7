// Package netns runs a test in a network namespace of its own, where it may
// listen on every interface, broadcast and join groups without touching the
// machine's network. It needs Linux, user namespaces and the program ip, or else
// the namespace that .ci/wine makes.
package netns

import (
	"sync/atomic"
	"testing"
)

// entered is set once this process is known to be in a fresh namespace.
var entered atomic.Bool

// Run starts the test binary again in new user and network namespaces, for the
// test t alone, and calls body there. Only the loopback interface is up, and
// processes that body starts share the namespace. t fails or skips as the child
// does; without namespaces Run calls [testenv.Missing].
//
// Whatever t and its parents do outside body happens in both processes, so make
// Run the test's only statement, after t.Parallel if that is wanted.
//
// Under .ci/wine the tests take turns in that script's namespace, which always has the
// interfaces of [RunOnLAN] and cannot be changed. On Windows itself Run skips the test.
func Run(t *testing.T, body func(t *testing.T)) {
	t.Helper()
	run(t, body)
}

// RunOnLAN is [Run] with two pairs of interfaces, each joined as by [Veth]. The routes for
// multicast lead to a0, and there is no default route.
//
//	a0  192.0.2.1/24     2001:db8:a::1/64  fe80::a0/64
//	a1  192.0.2.2/24     2001:db8:a::2/64  fe80::a1/64
//	b0  198.51.100.1/24  2001:db8:b::1/64  fe80::b0/64
//	b1  198.51.100.2/24  2001:db8:b::2/64  fe80::b1/64
func RunOnLAN(t *testing.T, body func(t *testing.T)) {
	t.Helper()
	run(t, func(t *testing.T) {
		makeLAN(t)
		body(t)
	})
}
