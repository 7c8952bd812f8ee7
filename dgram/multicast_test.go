//go:build linux || windows

package dgram_test

import (
	"net"
	"net/netip"
	"os"
	"strconv"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
)

// A family holds the addresses with which a multicast test runs.
type family struct {
	group, other inetaddr.Addr
	a0, a1       string // the interfaces' addresses
	loopback     inetaddr.Addr
}

func eachFamily(t *testing.T, test func(t *testing.T, f family)) {
	onLAN(t, func(t *testing.T) {
		t.Run("IPv4", func(t *testing.T) {
			test(t, family{addr("239.1.1.1:5000"), addr("239.1.1.2:5000"), "192.0.2.1", "192.0.2.2", addr("127.0.0.1:5000")})
		})
		t.Run("IPv6", func(t *testing.T) {
			test(t, family{addr("[ff15::1]:5000"), addr("[ff15::2]:5000"), "2001:db8:a::1", "2001:db8:a::2", addr("[::1]:5000")})
		})
	})
}

// multicastSender returns a socket whose multicast datagrams leave on iface, and arrive
// only at the other end of its cable.
func multicastSender(t *testing.T, iface string) *dgram.Socket {
	return listenWith(t, ":0", dgram.Config{MulticastInterface: iface, NoMulticastLoop: true})
}

func joined(t *testing.T, cfg dgram.MulticastConfig, group inetaddr.Addr, iface string) *dgram.Multicast {
	t.Helper()
	m := multicast(t, cfg)
	require.NoError(t, m.Join(group, iface))
	return m
}

func interfacesOf(t *testing.T, m *dgram.Multicast) (names []string) {
	for _, s := range m.Subscriptions() {
		iface, err := net.InterfaceByIndex(s.Interface)
		require.NoError(t, err)
		names = append(names, iface.Name)
	}
	return names
}

func TestWrongGroup(t *testing.T) {
	testenv.SkipOnWine(t, wineSharesGroups)
	eachFamily(t, func(t *testing.T, f family) {
		for _, iface := range []string{"a1", strconv.Itoa(indexOf(t, "a1")), f.a1} {
			t.Run(iface, func(t *testing.T) {
				var cfg dgram.MulticastConfig
				one, two, witness := joined(t, cfg, f.group, iface), joined(t, cfg, f.other, iface), joined(t, cfg, f.group, iface)
				bystander, s := listenWith(t, ":5000", dgram.Config{ReuseAddr: true}), multicastSender(t, "a0")
				send(t, s, "one", to(f.group))
				send(t, s, "two", to(f.other))
				h := expect(t, one.Socket, "one")
				assert.Equal(t, f.group.IP(), h.Destination)
				assert.Equal(t, indexOf(t, "a1"), h.Interface)
				expect(t, two.Socket, "two")
				expect(t, witness.Socket, "one")

				require.NoError(t, one.Leave(f.group, iface))
				send(t, s, "after", to(f.group))
				expect(t, witness.Socket, "after")
				for _, s := range []*dgram.Socket{one.Socket, two.Socket, bystander} {
					expectNothing(t, s)
				}
			})
		}
	})
}

func TestSameGroupOnTwoInterfacesStaysApart(t *testing.T) {
	testenv.SkipOnWine(t, wineSharesGroups)
	eachFamily(t, func(t *testing.T, f family) {
		onA, onB := joined(t, dgram.MulticastConfig{}, f.group, "a1"), joined(t, dgram.MulticastConfig{}, f.group, "b1")
		a, b := multicastSender(t, "a0"), multicastSender(t, "b0")
		for _, s := range []*dgram.Socket{a, b, b, a, b} {
			send(t, s, s.Addr().String(), to(f.group))
		}
		for range 3 {
			expect(t, onB.Socket, b.Addr().String())
		}
		room := newBatch(5, 100, dgram.Header{})
		for left := 2; left > 0; {
			n, err := onA.ReceiveBatch(wait.Context(t), room)
			require.NoError(t, err)
			for _, d := range room[:n] {
				assert.Equal(t, a.Addr().String(), string(d.Data))
			}
			left -= n
		}
		expectNothing(t, onA.Socket)
	})
}

func TestFirstJoinOpensAndFixesTheDefaultGroup(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		m := multicast(t, dgram.MulticastConfig{})
		_, _, err := m.Receive(wait.Context(t), nil)
		require.ErrorIs(t, err, dgram.ErrNotOpen)
		require.NoError(t, m.Join(f.group.WithPort(0), "b0"))
		require.NoError(t, m.Join(f.other.WithPort(0), "a0"))
		port := m.Addr().Port()
		assert.Equal(t, f.group.WithPort(port), m.Peer())
		assert.Equal(t, []dgram.Subscription{
			{Group: f.group.WithPort(port), Interface: indexOf(t, "b0")},
			{Group: f.other.WithPort(port), Interface: indexOf(t, "a0")},
		}, m.Subscriptions())
		send(t, m.Socket, "looped", dgram.Header{})
		assert.Equal(t, indexOf(t, "b0"), expect(t, m.Socket, "looped").Interface)

		require.NoError(t, m.Close())
		assert.Empty(t, m.Subscriptions())
		assert.Empty(t, append(kernelMemberships(t, f.group), kernelMemberships(t, f.other)...))
		assert.ErrorIs(t, m.Join(f.group, ""), dgram.ErrClosed)
	})
}

func TestOpenSendsWithoutJoiningAndLoopCanBeOff(t *testing.T) {
	testenv.SkipOnWine(t, wineSharesGroups)
	eachFamily(t, func(t *testing.T, f family) {
		near := joined(t, dgram.MulticastConfig{}, f.group, "b0")
		for _, loop := range []bool{false, true} {
			m := multicast(t, dgram.MulticastConfig{Config: dgram.Config{NoMulticastLoop: !loop}})
			require.NoError(t, m.Open(f.group, "b0"))
			send(t, m.Socket, strconv.FormatBool(loop), dgram.Header{})
			expectNothing(t, m.Socket)
		}
		expect(t, near.Socket, "true")
	})
}

func TestReplyToAGroupsSenderLeavesFromAUnicastAddress(t *testing.T) {
	testenv.SkipOnWine(t, wineIgnoresSource)
	eachFamily(t, func(t *testing.T, f family) {
		for _, bind := range []bool{false, true} {
			m, s := joined(t, dgram.MulticastConfig{BindGroup: bind}, f.group, "a1"), multicastSender(t, "b0")
			send(t, s, "anyone?", dgram.Header{Peer: f.group, Local: ip(f.a0), Interface: indexOf(t, "a0")})
			send(t, m.Socket, "here", expect(t, m.Socket, "anyone?"))
			assert.False(t, expect(t, s, "here").Peer.IsMulticast())
		}
	})
}

func TestAllInterfaces(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		m := joined(t, dgram.MulticastConfig{AllInterfaces: true}, f.group, "b1")
		require.NoError(t, m.Join(f.group, ""))
		require.ErrorIs(t, m.Join(f.group, ""), dgram.ErrAlreadyJoined)
		assert.ElementsMatch(t, []string{"a0", "a1", "b0", "b1"}, interfacesOf(t, m))
		for from, into := range map[string]string{"a0": "a1", "b1": "b0"} {
			send(t, multicastSender(t, from), from, to(f.group))
			assert.Equal(t, indexOf(t, into), expect(t, m.Socket, from).Interface)
		}
		require.NoError(t, m.Leave(f.group, "a0"))
		assert.ElementsMatch(t, []string{"a1", "b0", "b1"}, kernelMemberships(t, f.group))
		require.NoError(t, m.Leave(f.group, ""))
		assert.Empty(t, kernelMemberships(t, f.group))
	})
}

func TestBindGroupShutsOutUnicastAndOtherGroups(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		m, s := joined(t, dgram.MulticastConfig{BindGroup: true}, f.group, "a1"), multicastSender(t, "a0")
		require.ErrorIs(t, m.Join(f.other, "a1"), dgram.ErrGroupMismatch)
		require.NoError(t, m.Join(f.group, "b1"))
		send(t, s, "unicast", to(f.loopback))
		send(t, s, "multicast", to(f.group))
		expect(t, m.Socket, "multicast")
	})
}

func TestLinkLocalGroupTakesItsInterfaceFromTheZone(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		for _, bind := range []bool{false, true} {
			m := joined(t, dgram.MulticastConfig{BindGroup: bind}, addr("[ff02::77%b1]:5000"), "")
			assert.Equal(t, []string{"b1"}, interfacesOf(t, m))
			send(t, multicastSender(t, ""), "on the link", to(addr("[ff02::77%b0]:5000")))
			expect(t, m.Socket, "on the link")
			require.NoError(t, m.Leave(addr("[ff02::77]:0"), "fe80::b1%b1"))
		}
	})
}

func TestSourceSpecificJoin(t *testing.T) {
	testenv.SkipOnWine(t, "Wine has no MCAST_JOIN_SOURCE_GROUP")
	eachFamily(t, func(t *testing.T, f family) {
		m, witness, s := multicast(t, dgram.MulticastConfig{}), joined(t, dgram.MulticastConfig{}, f.group, "a1"), multicastSender(t, "a0")
		speak := func() {
			for _, source := range []string{f.a0, f.a1} {
				send(t, s, source, dgram.Header{Peer: f.group, Local: ip(source)})
				expect(t, witness.Socket, source)
			}
		}
		require.NoError(t, m.JoinSource(f.group, ip(f.a1), "a1"))
		speak()
		expect(t, m.Socket, f.a1)

		require.NoError(t, m.JoinSource(f.group, ip(f.a0), "a1"))
		require.NoError(t, m.LeaveSource(f.group, ip(f.a1), "a1"))
		assert.Equal(t, []dgram.Subscription{{Group: f.group, Source: ip(f.a0), Interface: indexOf(t, "a1")}}, m.Subscriptions())
		speak()
		expect(t, m.Socket, f.a0)

		assert.ErrorIs(t, m.LeaveSource(f.group, ip(f.a1), "a1"), dgram.ErrNotJoined)
		assert.ErrorIs(t, m.Join(f.group, "a1"), dgram.ErrAlreadyJoined)
		assert.ErrorIs(t, witness.JoinSource(f.group, ip(f.a0), "a1"), dgram.ErrAlreadyJoined)
		require.NoError(t, m.Leave(f.group, "a1"))
		speak()
		expectNothing(t, m.Socket)
		assert.NoError(t, m.Join(f.group, "a1"))
	})
}

func TestMulticastErrorsNameTheirCause(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		group := addr("239.1.1.1:5000")
		m, exclusive := joined(t, dgram.MulticastConfig{}, group, "a0"), multicast(t, dgram.MulticastConfig{NoReuseAddr: true})
		assert.EqualError(t, m.Join(addr("239.1.1.2:5001"), "a0"), "join udp 239.1.1.2:5001: port differs from the bound one, 5000")
		for i, c := range [][2]error{
			{m.Join(addr("239.1.1.2:5001"), "a0"), dgram.ErrPortMismatch},
			{m.Join(addr("192.0.2.1:5000"), "a0"), dgram.ErrNotMulticast},
			{m.Join(addr("[ff15::1]:5000"), "a0"), dgram.ErrFamily},
			{m.Join(group, "nosuch"), dgram.ErrNoInterface},
			{m.Join(group, "999"), dgram.ErrNoInterface},
			{m.Join(group, "203.0.113.1"), dgram.ErrNoInterface},
			{m.Join(group, "a0"), dgram.ErrAlreadyJoined},
			{m.JoinSource(group, group.IP(), "b0"), dgram.ErrBadSource},
			{m.JoinSource(group, netip.Addr{}, "b0"), dgram.ErrBadSource},
			{m.JoinSource(group, ip("::1"), "b0"), dgram.ErrFamily},
			{m.Leave(group, "b0"), dgram.ErrNotJoined},
			{m.Leave(addr("239.1.1.2:5000"), "a0"), dgram.ErrNotJoined},
			{m.Open(group, ""), dgram.ErrAlreadyOpen},
			{exclusive.Leave(group, ""), dgram.ErrNotJoined},
			{exclusive.Open(group, ""), syscall.EADDRINUSE},
		} {
			assert.ErrorIs(t, c[0], c[1], "case %d", i)
		}
		assert.Equal(t, []string{"a0"}, interfacesOf(t, m))
	})
}

func TestBroadcast(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		all, err := dgram.BroadcastAddrs("", 5000)
		require.NoError(t, err)
		assert.ElementsMatch(t, []inetaddr.Addr{addr("192.0.2.255:5000"), addr("198.51.100.255:5000")}, all)
		_, err = dgram.BroadcastAddrs("lo", 5000)
		require.ErrorIs(t, err, dgram.ErrNoInterface)
		subnet, err := dgram.BroadcastAddrs("b0", 5000)
		require.NoError(t, err)
		require.Equal(t, []inetaddr.Addr{addr("198.51.100.255:5000")}, subnet)

		err = listen(t, "0.0.0.0:0").TrySend(nil, to(subnet[0]))
		require.ErrorIs(t, err, os.ErrPermission)
		assert.ErrorContains(t, err, "needs the Broadcast option")

		for _, at := range []string{"0.0.0.0:0", ":0"} {
			for _, target := range []inetaddr.Addr{subnet[0], addr("255.255.255.255:0")} {
				t.Run(at+" to "+target.IP().String(), func(t *testing.T) {
					if target != subnet[0] {
						testenv.SkipOnWine(t, wineIgnoresSource)
					}
					s, listener := listenWith(t, at, dgram.Config{Broadcast: true}), listen(t, at)
					send(t, s, "all", dgram.Header{Peer: target.WithPort(listener.Addr().Port()), Interface: indexOf(t, "b0")})
					h := expect(t, listener, "all")
					assert.Equal(t, target.IP(), h.Destination)
					send(t, listener, "me", h)
					assert.Contains(t, []string{"198.51.100.1", "198.51.100.2"}, expect(t, s, "me").Peer.IP().String())
				})
			}
		}
	})
}

func TestJoinAndLeaveOnAnInterfaceGivenInAnyWay(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		for _, c := range []struct{ given, name, across string }{
			{"", "a0", "a1"}, {"a1", "a1", "a0"}, {strconv.Itoa(indexOf(t, "b1")), "b1", "b0"}, {f.a1, "a1", "a0"},
		} {
			m := joined(t, dgram.MulticastConfig{}, f.group, c.given)
			assert.Equal(t, []string{c.name}, kernelMemberships(t, f.group))
			send(t, multicastSender(t, c.across), "hello", to(f.group))
			h := expect(t, m.Socket, "hello")
			assert.Equal(t, f.group.IP(), h.Destination)
			assert.Equal(t, indexOf(t, c.name), h.Interface)
			require.NoError(t, m.Leave(f.group, c.given))
			assert.Empty(t, kernelMemberships(t, f.group))
			require.NoError(t, m.Close())
		}
	})
}
