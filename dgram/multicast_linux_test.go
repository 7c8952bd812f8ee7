package dgram_test

import (
	"bufio"
	"errors"
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/ipv4"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
)

func TestAllInterfacesWhenThereIsOnlyLoopback(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		m := multicast(t, dgram.MulticastConfig{AllInterfaces: true})
		require.ErrorIs(t, m.Join(addr("239.1.1.1:5000"), ""), dgram.ErrNoInterface)
		require.NoError(t, m.Join(addr("239.1.1.1:5000"), "lo"))
		send(t, m.Socket, "looped", dgram.Header{})
		assert.Equal(t, addr("127.0.0.1:5000"), expect(t, m.Socket, "looped").Peer)
	})
}

func TestMembershipLimitUndoesAPartialJoin(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		netns.Sysctl(t, "ipv4/igmp_max_memberships", "6")
		m := joined(t, dgram.MulticastConfig{AllInterfaces: true}, addr("239.1.1.1:5000"), "")
		require.ErrorIs(t, m.Join(addr("239.1.1.2:5000"), ""), dgram.ErrMembershipLimit)
		assert.Len(t, m.Subscriptions(), 4)
		assert.Empty(t, kernelMemberships(t, addr("239.1.1.2:5000")))
		assert.NoError(t, m.Join(addr("239.1.1.2:5000"), "a0"))
	})
}

func TestMulticastBothWaysWithPackageIPv4(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		group := addr("239.1.1.1:5000")
		conn, err := net.ListenPacket("udp4", "0.0.0.0:5001")
		require.NoError(t, err)
		closeAtEnd(t, conn)
		a1, theirs := &net.Interface{Index: indexOf(t, "a1")}, ipv4.NewPacketConn(conn)
		require.NoError(t, errors.Join(theirs.JoinGroup(a1, group.UDPAddr()), theirs.SetMulticastInterface(a1),
			theirs.SetControlMessage(ipv4.FlagTTL, true), theirs.SetDeadline(time.Now().Add(wait.Limit))))
		ours := joined(t, dgram.MulticastConfig{Config: dgram.Config{MulticastTTL: 9, NoMulticastLoop: true}}, group, "a0")

		batch := newBatch(3, 100, to(group.WithPort(5001)))
		sendAll(t, ours.Socket, batch)
		for _, d := range batch {
			p := make([]byte, 1000)
			n, control, from, err := theirs.ReadFrom(p)
			require.NoError(t, err)
			assert.Equal(t, d.Data, p[:n])
			assert.Equal(t, 9, control.TTL)
			assert.Equal(t, "192.0.2.1:5000", from.String())
		}
		_, err = theirs.WriteTo([]byte("theirs"), nil, group.UDPAddr())
		require.NoError(t, err)
		assert.Equal(t, addr("192.0.2.2:5001"), expect(t, ours.Socket, "theirs").Peer)
	})
}

func TestSocatAsksAndIsAnswered(t *testing.T) {
	t.Parallel()
	onLAN(t, func(t *testing.T) {
		for group, target := range map[string]string{
			"239.1.1.1:5000": "UDP4-DATAGRAM:239.1.1.1:5000",
			"[ff15::1]:5001": "UDP6-DATAGRAM:[ff15::1]:5001",
			"239.1.1.1:5002": "UDP4-DATAGRAM:192.0.2.255:5002,broadcast",
		} {
			m := joined(t, dgram.MulticastConfig{}, addr(group), "a1")
			socat := exec.CommandContext(wait.Context(t), testenv.Tool(t, "socat"), "-t", "30", "-", target)
			socat.Stdin = strings.NewReader("question")
			out, err := socat.StdoutPipe()
			require.NoError(t, err)
			require.NoError(t, socat.Start())
			t.Cleanup(func() { _ = socat.Wait() }) // the context has killed it
			send(t, m.Socket, "answer\n", expect(t, m.Socket, "question"))
			line, err := bufio.NewReader(out).ReadString('\n')
			require.NoError(t, err)
			assert.Equal(t, "answer\n", line)
		}
	})
}

func TestLeavingTheDefaultInterfaceSparesTheOthers(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		m := joined(t, dgram.MulticastConfig{}, f.group, "")
		require.ErrorIs(t, m.Join(f.group, "a0"), dgram.ErrAlreadyJoined)
		require.NoError(t, m.Join(f.group, "b1"))
		assert.Equal(t, []string{"a0", "b1"}, interfacesOf(t, m))
		require.NoError(t, m.Leave(f.group, ""))
		assert.Equal(t, []string{"b1"}, interfacesOf(t, m))
		assert.Equal(t, []string{"b1"}, kernelMemberships(t, f.group))
	})
}
