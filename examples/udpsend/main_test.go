//go:build linux || windows

package main

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

// answer echoes the datagrams of s until the test ends.
func answer(t *testing.T, s *dgram.Socket) {
	var echoing sync.WaitGroup
	echoing.Go(func() {
		for {
			b, h, err := s.ReceiveBlock(t.Context())
			if err != nil || s.SendBlock(t.Context(), b, h) != nil {
				return
			}
		}
	})
	t.Cleanup(echoing.Wait)
}

func listen(t *testing.T, addr string) *dgram.Socket {
	s, err := dgram.Listen(inetaddr.MustParse(addr), dgram.Config{})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, s.Close()) })
	return s
}

func TestEachReplyIsPrintedOnOneLine(t *testing.T) {
	s := listen(t, "127.0.0.1:0")
	answer(t, s)
	for message, printed := range map[string]string{"": `""`, "é\n\x1b[2J": `"é\n\x1b[2J"`} {
		var out strings.Builder
		require.NoError(t, options{addr: s.Addr().String(), message: message, count: 3, timeout: time.Minute}.run(&out))
		assert.Equal(t, strings.Repeat(fmt.Sprintf("reply from %v: %s\n", s.Addr(), printed), 3), out.String())
	}
}

func TestFailuresSayWhy(t *testing.T) {
	netns.Run(t, func(t *testing.T) {
		const silent = "127.0.0.1:5000"
		listen(t, silent)
		for want, o := range map[string]options{
			"no reply from 127.0.0.1:5000 within 1ms to 2 of 2": {addr: silent, count: 2, timeout: time.Millisecond},
			"no reply from 127.0.0.1:5001: nothing listens":     {addr: "127.0.0.1:5001", count: 2, timeout: time.Minute},
			"no reply from 127.0.0.1:69:":                       {addr: "127.0.0.1:tftp", count: 1, timeout: time.Minute},
			"no reply from 127.0.0.1:22:":                       {addr: "127.0.0.1:ssh", count: 1, timeout: time.Minute},
			"no reply from :5001: nothing":                      {addr: ":5001", count: 1, timeout: time.Minute},
			"missing port":                                      {addr: "domain", count: 1, timeout: 1},
			`"udp://" is the scheme`:                            {addr: "udp://" + silent, count: 1, timeout: 1},
			"-count is 0":                                       {addr: silent, timeout: 1},
			"-timeout is 0s":                                    {addr: silent, count: 1},
			"-addr: ":                                           {addr: "127.0.0.1:x:y", count: 1, timeout: 1},
			"TTL is 300":                                        {addr: silent, count: 1, timeout: 1, ttl: 300},
			"-iface needs":                                      {addr: silent, count: 1, timeout: 1, iface: "lo"},
			`"nosuch" is not`:                                   {addr: "239.1.1.1:5000", count: 1, timeout: 1, iface: "nosuch"},
			"too large":                                         {addr: silent, count: 1, timeout: 1, message: strings.Repeat("x", 70000)},
			"needs the Broadcast option":                        {addr: "127.255.255.255:5000", count: 1, timeout: 1},
		} {
			t.Run(want, func(t *testing.T) {
				if o.timeout == time.Minute {
					testenv.SkipOnWine(t, "Wine does not report an ICMP error on a socket that is polled")
				}
				assert.ErrorContains(t, o.run(io.Discard), want)
			})
		}
	})
}

func TestGroupsAndBroadcastsCollectEveryReply(t *testing.T) {
	for name, o := range map[string]options{
		"IPv4 group": {addr: "239.1.1.1:5000", ttl: 2},
		"IPv6 group": {addr: "[ff15::1]:5000"},
		"subnet":     {addr: "192.0.2.255:5000", broadcast: true},
		"everyone":   {addr: "255.255.255.255:5000", broadcast: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			netns.RunOnLAN(t, func(t *testing.T) {
				group := o.addr
				if o.broadcast {
					group = "239.1.1.1:5000"
				}
				for range 2 {
					m := dgram.NewMulticast(dgram.MulticastConfig{})
					t.Cleanup(func() { assert.NoError(t, m.Close()) })
					require.NoError(t, m.Join(inetaddr.MustParse(group), "a0"))
					answer(t, m.Socket)
				}
				o.iface, o.message, o.count = "a0", "all", 1
				// The wait always runs its course, so only a slow machine gets a long one.
				replies := 0
				for o.timeout = 50 * time.Millisecond; replies < 2 && o.timeout < 20*time.Second; o.timeout *= 4 {
					var out strings.Builder
					if err := o.run(&out); err != nil {
						require.ErrorContains(t, err, "no reply")
					}
					replies = strings.Count(out.String(), `:5000: "all"`)
				}
				assert.GreaterOrEqual(t, replies, 2)
			})
		})
	}
}
