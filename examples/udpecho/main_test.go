//go:build linux

package main

import (
	"bufio"
	"context"
	"errors"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/examples/internal/serve"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/netns"
)

// runMain is set in a child process that is to be the program.
const runMain = "UDPECHO_TEST_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(runMain) != "" {
		main()
		return
	}
	leakcheck.Main(m)
}

// converse starts the program, has it echo a datagram sent to the address to, and stops it.
func converse(t *testing.T, to string, args ...string) {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	program := exec.CommandContext(ctx, os.Args[0], args...)
	program.Env, program.Stderr = append(os.Environ(), runMain+"=1"), os.Stderr
	out, err := program.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, program.Start())
	line, err := bufio.NewReader(out).ReadString('\n')
	require.NoError(t, err)
	assert.Contains(t, line, "listening on ")

	client, err := dgram.Listen(inetaddr.Addr{}, dgram.Config{MulticastInterface: "a0"})
	require.NoError(t, err)
	for _, text := range []string{"hello", "", strings.Repeat("x", 9000)} {
		require.NoError(t, client.Send(ctx, []byte(text), dgram.Header{Peer: inetaddr.MustParse(to)}))
		b, _, err := client.ReceiveBlock(ctx)
		require.NoError(t, err, "%v", args)
		assert.Equal(t, text, string(b.Bytes()))
		b.Release()
	}
	require.NoError(t, errors.Join(client.Close(), program.Process.Signal(syscall.SIGTERM), program.Wait()))
}

func TestEchoesUnicastAndGroupsUntilSignalled(t *testing.T) {
	netns.Run(t, func(t *testing.T) {
		netns.Veth(t,
			netns.End{Name: "a0", Addrs: []string{"192.0.2.1/24", "2001:db8::1/64"}},
			netns.End{Name: "a1", Addrs: []string{"192.0.2.2/24", "2001:db8::2/64"}})
		converse(t, serve.DefaultAddr)
		converse(t, "127.0.0.1:69", "-addr", "127.0.0.1:tftp")
		converse(t, "[::1]:5000", "-addr", ":5000", "-engine", "poll")
		converse(t, "239.1.1.1:27015", "-join", "239.1.1.1", "-iface", "a1", "-engine", "epoll")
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
