//go:build linux

package main

import (
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc/websocket"
)

// The ports are fixed, since each test with Redis has a network namespace of its own.
const (
	redisAddr     = "127.0.0.1:6379"
	haproxyAddr   = "127.0.0.1:8443"
	haproxyConfig = `global
	maxconn 200
defaults
	mode tcp
	timeout connect 5s
	timeout client 2m
	timeout server 2m
listen chat
	bind %v
	balance roundrobin
	server a %v send-proxy-v2
	server b %v send-proxy-v2
`
)

func withNamespace(t *testing.T, body func(*testing.T)) {
	testenv.SkipIfShort(t, "it runs Redis and several instances")
	netns.Run(t, body)
}

func startRedis(t *testing.T) *exampletest.Process {
	redis := exampletest.Tool(t, "redis-server").Start(t, "--bind", "127.0.0.1", "--save", "", "--dir", t.TempDir())
	redis.Await("Ready to accept connections")
	return redis
}

func startPair(t *testing.T, program exampletest.Program, flags ...string) (a, b *exampletest.Server) {
	flags = append(flags, "-redis", redisAddr)
	return program.Serve(t, flags...), program.Serve(t, flags...)
}

func startHAProxy(t *testing.T, a, b inetaddr.Addr) inetaddr.Addr {
	program := exampletest.Program{Path: "/usr/sbin/haproxy"} // which a user's PATH may lack
	if _, err := os.Stat(program.Path); err != nil {
		program = exampletest.Tool(t, "haproxy")
	}
	config := filepath.Join(t.TempDir(), "haproxy.cfg")
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, haproxyConfig, haproxyAddr, a, b), 0o600))
	program.Start(t, "-db", "-f", config)
	wait.Until(t, func() bool {
		conn, err := net.Dial("tcp", haproxyAddr)
		return err == nil && conn.Close() == nil
	})
	return inetaddr.MustParse(haproxyAddr)
}

func TestTwoInstancesBehindHAProxyOutlastRedis(t *testing.T) {
	withNamespace(t, func(t *testing.T) {
		redis := startRedis(t)
		flags, trust := tlsFlags(t)
		first, second := startPair(t, exampletest.Self(t), append(flags, "-proxy-protocol")...)
		s := newSite(t, startHAProxy(t, first.Addr, second.Addr))
		s.tls = trust
		for range 2 {
			conn := s.dial()
			_, _, who := get(t, conn, "/whoami")
			assert.Equal(t, conn.LocalAddr().String(), who)
			require.NoError(t, conn.Close())
		}

		// HAProxy takes turns, so a and b are on different instances.
		a, b, besideA := s.join("room"), s.join("room"), s.join("room")
		burst(testenv.Size(5000), 64, a, b, besideA)
		burst(6, maxMessage, b, a, besideA)
		for i := range 20 {
			room := "new*%0D%0A" + strconv.Itoa(i)
			sender, joiner := s.join(room), s.join(room)
			sender.send(text("at once"))
			expect(text("at once"), sender, joiner)
		}

		redis.Stop()
		first.Await("rooms are not shared")
		second.Await("rooms are not shared")
		burst(3, 16, a, besideA)
		startRedis(t)
		first.Await("shared again")
		second.Await("shared again")
		burst(100, 64, a, b, besideA) // b gets none of the three
		burst(100, 32, b, a, besideA)
		assert.NotContains(t, first.Stop().Stderr, "had not finished")
	})
}

func TestFloodDoesNotOutrunRedis(t *testing.T) {
	withNamespace(t, func(t *testing.T) {
		startRedis(t)
		first, second := startPair(t, exampletest.Self(t))
		burst(testenv.Size(80), maxMessage, newSite(t, first.Addr).join("room"), newSite(t, second.Addr).join("room"))
		assert.Empty(t, first.Stop().Stderr)
		assert.Empty(t, second.Stop().Stderr)
	})
}

func TestFloodDoesNotOutrunASlowerInstance(t *testing.T) {
	withNamespace(t, func(t *testing.T) {
		startRedis(t)
		first, second := startPair(t, exampletest.Uninstrumented(t))
		// A message is compressed once for each size of window, which slows the instance down.
		far := newSite(t, second.Addr)
		for bits := 9; bits <= 15; bits++ {
			conn, _, _ := far.upgrade("/ws/room", fmt.Sprint("Sec-WebSocket-Extensions: permessage-deflate; server_max_window_bits=", bits))
			go func() { _, _ = io.Copy(io.Discard, conn) }()
		}
		a, b := newSite(t, first.Addr).join("room"), far.join("room")
		noise, err := io.ReadAll(exampletest.Noise(maxMessage / 2))
		require.NoError(t, err)
		m := text(hex.EncodeToString(noise))
		const n = 80
		for range n {
			a.send(m)
			expect(m, a)
		}
		for range n {
			wait.Until(t, func() bool { return len(b.messages) > 0 || second.Stderr() != "" })
			require.Empty(t, second.Stderr())
			expect(m, b)
		}
	})
}

func TestInstanceThatHasGoneIsNotWaitedFor(t *testing.T) {
	withNamespace(t, func(t *testing.T) {
		startRedis(t)
		first, second := startPair(t, exampletest.Self(t))
		a, b := newSite(t, first.Addr).join("room"), newSite(t, second.Addr).join("room")
		burst(1, reportEvery, a, b)
		second.Stop()
		burst(2*maxLead/maxMessage, maxMessage, a)
		assert.Empty(t, first.Stop().Stderr)
	})
}

func TestStalledRedisIsGivenUp(t *testing.T) {
	withNamespace(t, func(t *testing.T) {
		redis := startRedis(t)
		first, second := startPair(t, exampletest.Uninstrumented(t))
		a := newSite(t, first.Addr).join("room")
		redis.Signal(syscall.SIGSTOP)
		for range max(testenv.Size(50), 12) {
			burst(4, maxMessage, a)
		}
		assert.Less(t, first.PeakMemory(), int64(128<<20))
		second.Await("rooms are not shared")
		redis.Signal(syscall.SIGCONT)
		first.Await("shared again")
		second.Await("shared again")
		burst(3, 16, newSite(t, first.Addr).join("other"), newSite(t, second.Addr).join("other"))
	})
}

func TestInstanceStartsAndStopsWithoutRedis(t *testing.T) {
	withNamespace(t, func(t *testing.T) {
		first, second := startPair(t, exampletest.Self(t))
		first.Await("rooms are not shared.*refused")
		a := newSite(t, first.Addr).join("room")
		burst(1, 8, a)
		assert.NotContains(t, second.Stop().Stderr, "had not finished")
		startRedis(t)
		first.Await("shared again")
	})
}

func TestForeignAndLateMessagesAreIgnored(t *testing.T) {
	withNamespace(t, func(t *testing.T) {
		startRedis(t)
		server := exampletest.Self(t).Serve(t, "-redis", redisAddr)
		c := newSite(t, server.Addr).join("room")
		exampletest.Send(t, enginetest.Dial(t, inetaddr.MustParse(redisAddr)),
			appendCommand(nil, "PUBLISH", "chat:room", "short"),
			envelope{1, 1, 9, []byte("no such type")}.command("room"),
			envelope{1, 2, websocket.Text, []byte("\xff")}.command("room"),
			envelope{1, 4, websocket.Text, []byte("first")}.command("room"),
			envelope{1, 3, websocket.Text, []byte("late")}.command("room"),
			envelope{2, 1, websocket.Text, []byte("second")}.command("room"))
		expect(text("first"), c)
		expect(text("second"), c)
		assert.Empty(t, server.Stop().Stderr)
	})
}
