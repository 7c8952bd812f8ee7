//go:build linux || windows

package main

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/testenv"
)

func TestDebugAddrShowsTheBudgetAndAFrameTimeout(t *testing.T) {
	s := exampletest.Self(t).Serve(t, "-debug-addr", "127.0.0.1:0", "-frames", "-frame-timeout", "50ms", "-memory-budget", "67108864")
	exampletest.Send(t, enginetest.Dial(t, s.Addr), exampletest.Frame([]byte("hello"))[:6])
	s.AwaitMetric(`goace_engine_closes_total{engine="main",cause="timeout"} 1`)
	s.AwaitMetric(`goace_engine_memory_budget_bytes{engine="main"} 67108864`)
	s.AwaitMetric(`goace_acceptor_accepted_total{acceptor="echo"} 1`)
	assert.Contains(t, s.DebugGet(""), "<title>goace monitor</title>")
	s.AssertIdle()
	assert.Regexp(t, `^listening on .*\ndebug page at .*\n$`, s.Stop().Stdout)
}

func TestDebugServerIsOffByDefault(t *testing.T) {
	assert.NotContains(t, exampletest.Self(t).Serve(t).Stop().Stdout, "debug")
}

func TestBadDebugAndMemoryFlags(t *testing.T) {
	echo := exampletest.Self(t)
	for cause, args := range map[string][]string{
		"-debug-addr: ":      {"-debug-addr", "127.0.0.1:99999"},
		testenv.NetInUseText: {"-debug-addr", echo.Serve(t).Addr.String()},
		"-memory-budget":     {"-memory-budget", "-1"},
		"cannot be negative": {"-frames", "-frame-timeout", "-1s"},
		"needs -frames":      {"-frame-timeout", "1s"},
	} {
		echo.Refuses(t, cause, append([]string{"-addr", "127.0.0.1:0"}, args...)...)
	}
}
