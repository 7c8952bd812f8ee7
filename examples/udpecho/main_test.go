//go:build linux || windows

package main

import (
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/examples/internal/serve"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/wait"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

// converse starts the program, has it echo a datagram sent to the address to, and stops it.
func converse(t *testing.T, to string, args ...string) {
	ctx, program := wait.Context(t), exampletest.Self(t).Start(t, args...)
	program.Await("listening on ")

	client, err := dgram.Listen(inetaddr.Addr{}, dgram.Config{MulticastInterface: "a0"})
	require.NoError(t, err)
	for _, text := range []string{"hello", "", strings.Repeat("x", 9000)} {
		require.NoError(t, client.Send(ctx, []byte(text), dgram.Header{Peer: inetaddr.MustParse(to)}))
		b, _, err := client.ReceiveBlock(ctx)
		require.NoError(t, err, "%v", args)
		assert.Equal(t, text, string(b.Bytes()))
		b.Release()
	}
	require.NoError(t, client.Close())
	program.Stop()
}

func TestEchoesUnicastAndGroupsUntilSignalled(t *testing.T) {
	netns.RunOnLAN(t, func(t *testing.T) {
		engine := "epoll"
		if runtime.GOOS != "linux" {
			engine = "poll"
		}
		converse(t, serve.DefaultAddr)
		converse(t, "127.0.0.1:69", "-addr", "127.0.0.1:tftp")
		converse(t, "[::1]:5000", "-addr", ":5000", "-engine", "poll")
		converse(t, "239.1.1.1:27015", "-join", "239.1.1.1", "-iface", "a1", "-engine", engine)
		converse(t, "[ff15::1]:27015", "-join", "ff15::1", "-iface", "a1")
		converse(t, "192.0.2.2:5000", "-addr", ":5000", "-join", "239.1.1.1", "-iface", "a1")
	})
}

func TestBadFlagsSayWhy(t *testing.T) {
	netns.Run(t, func(t *testing.T) {
		for want, flags := range map[string][3]string{
			"-iface needs -join":      {serve.DefaultAddr, "", "lo"},
			"use -join 239.1.1.1":     {"239.1.1.1:5000"},
			"is the scheme":           {serve.DefaultAddr, "udp://239.1.1.1"},
			"without a port":          {serve.DefaultAddr, "239.1.1.1:5000"},
			"not a multicast address": {serve.DefaultAddr, "127.0.0.1"},
			`"nosuch" is not`:         {serve.DefaultAddr, "239.1.1.1", "nosuch"},
		} {
			_, err := open(inetaddr.MustParse(flags[0]), flags[1], flags[2])
			assert.ErrorContains(t, err, want)
		}
	})
}
