//go:build linux || windows

package main

import (
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/exampletest"
)

func TestDebugAddrShowsTheServer(t *testing.T) {
	s := exampletest.Self(t).Serve(t, "-debug-addr", "127.0.0.1:0")
	conn, err := net.Dial("udp", s.Addr.String())
	require.NoError(t, err)
	defer func() { _ = conn.Close() }()
	exampletest.Send(t, conn, []byte("hello"))
	s.AwaitMetric(`goace_udp_sent_datagrams_total{server="udpecho"} 1`)
	s.Stop()
}
