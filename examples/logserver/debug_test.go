//go:build linux || windows

package main

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
)

func TestDebugAddrLeavesStandardOutputToTheRecords(t *testing.T) {
	s := exampletest.Self(t).Serve(t, "-debug-addr", "127.0.0.1:0")
	enginetest.Dial(t, s.Addr)
	s.AwaitMetric(`goace_acceptor_accepted_total{acceptor="logserver"} 1`)
	assert.Empty(t, s.Stop().Stdout)
}
