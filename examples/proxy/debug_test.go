//go:build linux || windows

package main

import (
	"testing"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/svc"
)

func TestDebugAddrShowsTheServer(t *testing.T) {
	target := enginetest.Rig{T: t, Engine: enginetest.Start(t, svc.Config{})}.Listen(enginetest.NewEcho, acceptor.Config{})
	s := exampletest.Self(t).Serve(t, "-debug-addr", "127.0.0.1:0", "-to", target.Addr().String())
	conn := enginetest.Dial(t, s.Addr)
	s.AwaitMetric(`goace_acceptor_accepted_total{acceptor="proxy"} 1`)
	exampletest.Reset(t, conn)
	s.Stop()
}
