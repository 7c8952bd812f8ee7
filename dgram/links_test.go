//go:build linux

package dgram_test

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// recreate deletes the pair a0 and a1 of onLAN, calls meanwhile, and makes the pair again.
func recreate(t *testing.T, sameIndexes bool, meanwhile func()) {
	t.Helper()
	create := "link add name a0 type veth peer name a1"
	if sameIndexes {
		create = fmt.Sprintf("link add name a0 index %d type veth peer name a1 index %d", indexOf(t, "a0"), indexOf(t, "a1"))
	}
	netns.IP(t, "link del a0")
	meanwhile()
	commands := []string{create}
	for i, name := range []string{"a0", "a1"} {
		commands = append(commands, "link set dev "+name+" addrgenmode none", "link set dev "+name+" up",
			fmt.Sprintf("address add 192.0.2.%d/24 dev %s", i+1, name),
			fmt.Sprintf("address add 2001:db8:a::%d/64 dev %s nodad", i+1, name),
			fmt.Sprintf("address add fe80::%s/64 dev %[1]s nodad", name))
	}
	netns.IP(t, commands...)
}

// eventuallyHears sends until a datagram arrives, as a new link drops its first packets.
func eventuallyHears(t *testing.T, from *dgram.Socket, h dgram.Header, into *dgram.Socket) {
	t.Helper()
	p := make([]byte, 100)
	for err := error(nil); err == nil; {
		_, _, err = into.TryReceive(p)
	}
	wait.Until(t, func() bool {
		_ = from.TrySend([]byte("hello"), h)
		_, _, err := into.TryReceive(p)
		return err == nil
	})
}

func eachRecreation(t *testing.T, test func(t *testing.T, f family, sameIndexes bool)) {
	t.Parallel()
	eachFamily(t, func(t *testing.T, f family) {
		t.Run("new index", func(t *testing.T) { test(t, f, false) })
		t.Run("same index", func(t *testing.T) { test(t, f, true) })
	})
}

func TestGroupsCanBeJoinedAgainOnARecreatedInterface(t *testing.T) {
	eachRecreation(t, func(t *testing.T, f family, sameIndexes bool) {
		netns.Sysctl(t, "ipv4/igmp_max_memberships", "2")
		sender := multicastSender(t, "a0")
		first, second := joined(t, dgram.MulticastConfig{}, f.group, "a1"), multicast(t, dgram.MulticastConfig{})
		require.NoError(t, second.JoinSource(f.group, ip(f.a0), "a1"))
		require.NoError(t, second.Join(f.other, "b1"))
		for range 3 {
			recreate(t, sameIndexes, func() {})
			require.NoError(t, first.Join(f.group, "a1"))
			require.NoError(t, second.JoinSource(f.group, ip(f.a0), "a1"))
			require.ErrorIs(t, first.Join(f.group, "a1"), dgram.ErrAlreadyJoined)
			assert.Equal(t, []string{"a1"}, interfacesOf(t, first))
			assert.Equal(t, []string{"b1", "a1"}, interfacesOf(t, second))
			eventuallyHears(t, sender, to(f.group), second.Socket)
		}
		// The interface counts both memberships, so it keeps the group when one ends.
		require.NoError(t, second.Close())
		eventuallyHears(t, sender, to(f.group), first.Socket)
		require.NoError(t, first.Leave(f.group, "a1"))
		assert.Empty(t, kernelMemberships(t, f.group))
	})
}

func TestLeavingALapsedSubscriptionSucceedsOnce(t *testing.T) {
	eachRecreation(t, func(t *testing.T, f family, sameIndexes bool) {
		m := joined(t, dgram.MulticastConfig{}, f.group, "a1")
		require.NoError(t, m.JoinSource(f.other, ip(f.a0), f.a1))
		recreate(t, sameIndexes, func() {
			assert.Empty(t, m.Subscriptions())
			assert.NoError(t, m.Leave(f.group, "a1"))
			assert.ErrorIs(t, m.Leave(f.group, "a1"), dgram.ErrNoInterface)
			assert.ErrorIs(t, m.TrySend(nil, dgram.Header{}), dgram.ErrNoInterface)
		})
		assert.NoError(t, m.LeaveSource(f.other, ip(f.a0), "a1"))
		assert.ErrorIs(t, m.LeaveSource(f.other, ip(f.a0), "a1"), dgram.ErrNotJoined)
	})
}

func TestSendersFollowARecreatedInterface(t *testing.T) {
	eachRecreation(t, func(t *testing.T, f family, sameIndexes bool) {
		cfg := dgram.Config{MulticastInterface: "a0", NoMulticastLoop: true}
		connected, err := dgram.Dial(none, f.group, cfg)
		require.NoError(t, err)
		closeAtEnd(t, connected)
		opened := multicast(t, dgram.MulticastConfig{Config: dgram.Config{NoMulticastLoop: true}})
		require.NoError(t, opened.Open(f.group, "a0"))
		senders := []*dgram.Socket{multicastSender(t, "a0"), multicastSender(t, f.a0), connected, opened.Socket}
		recreate(t, sameIndexes, func() {})
		receiver := joined(t, dgram.MulticastConfig{}, f.group, "a1")
		eventuallyHears(t, multicastSender(t, "a0"), to(f.group), receiver.Socket)
		for _, s := range senders {
			send(t, s, "at the first try", to(f.group))
			eventuallyHears(t, s, to(f.group), receiver.Socket)
		}
	})
}

func TestRecreatedInterfaceIsNoticedWithoutNotices(t *testing.T) {
	eachRecreation(t, func(t *testing.T, f family, sameIndexes bool) {
		sender, m := multicastSender(t, "a0"), joined(t, dgram.MulticastConfig{}, f.group, "a1")
		require.NoError(t, m.Join(f.group, "b1"))
		sender.StopWatchingLinks()
		m.StopWatchingLinks()
		recreate(t, sameIndexes, func() {})
		require.NoError(t, m.Join(f.group, "a1"))
		assert.Equal(t, []string{"b1", "a1"}, interfacesOf(t, m))
		eventuallyHears(t, sender, to(f.group), m.Socket)
	})
}

func TestZonesFollowARecreatedInterface(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		group := addr("[ff02::77%a1]:5001")
		member := joined(t, dgram.MulticastConfig{BindGroup: true}, group, "")
		_, err := dgram.Serve(enginetest.Start(t, svc.Config{Backend: svc.Epoll}), listen(t, "[fe80::a1%a1]:5000"),
			func() dgram.Handler { return replier{} }, dgram.ServerConfig{})
		require.NoError(t, err)
		server := addr("[fe80::a1%a0]:5000")
		clients := []*dgram.Socket{dial(t, server), listen(t, "[fe80::a0%a0]:0")}
		for range 8 {
			clients = append(clients, listen(t, ":0")) // enough to reach both of the server's sockets
		}
		recreate(t, false, func() {})
		for _, client := range clients {
			eventuallyHears(t, client, to(server), client)
		}
		assert.Equal(t, strconv.Itoa(indexOf(t, "a0")), clients[0].Peer().IP().Zone())
		require.NoError(t, member.Join(group, ""))
		eventuallyHears(t, multicastSender(t, ""), to(addr("[ff02::77%a0]:5001")), member.Socket)
	})
}

func TestConnectedSocketTakesTheNewInterfacesAddress(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		client, server := dial(t, addr("[fe80::a1%a0]:5000")), listen(t, ":5000")
		recreate(t, true, func() {})
		netns.IP(t, "address del 2001:db8:a::1/64 dev a0", "address del fe80::a0/64 dev a0", "address add fe80::aa/64 dev a0 nodad")
		wait.Until(t, func() bool { return client.Addr().IP().WithZone("") == ip("fe80::aa") })
		eventuallyHears(t, client, dgram.Header{}, server)
	})
}

type replier struct{ dgram.BaseHandler }

func (replier) HandleInput(e *dgram.Endpoint, b *msgblock.Block, h dgram.Header) error {
	return e.Send(b, h)
}
