//go:build linux || windows

package main

import (
	"testing"

	"github.com/goace/goace/internal/testutil/exampletest"
)

func TestDebugAddrShowsAllRoomsAsOneGroup(t *testing.T) {
	s := exampletest.Self(t).Serve(t, "-debug-addr", "127.0.0.1:0")
	one, _, _ := site{t: t, addr: s.Addr}.upgrade("/ws/one")
	site{t: t, addr: s.Addr}.upgrade("/ws/two")
	s.AwaitMetric(`goace_acceptor_accepted_total{acceptor="chat"} 2`)
	s.AwaitMetric(`goace_group_members{group="rooms"} 2`)
	_ = one.Close()
	s.AwaitMetric(`goace_group_members{group="rooms"} 1`)
}
