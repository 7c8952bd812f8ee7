//go:build linux || windows

package main

import (
	"testing"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
)

func TestDebugAddrShowsTheServer(t *testing.T) {
	s := exampletest.Self(t).Serve(t, "-debug-addr", "127.0.0.1:0")
	conn := enginetest.Dial(t, s.Addr)
	s.AwaitMetric(`goace_acceptor_accepted_total{acceptor="kv"} 1`)
	exampletest.Reset(t, conn)
	s.Stop()
}
