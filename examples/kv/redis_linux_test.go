package main

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/testenv"
)

func TestRedisTools(t *testing.T) {
	cli, benchmark := exampletest.Tool(t, "redis-cli"), exampletest.Tool(t, "redis-benchmark")
	eachServer(t, exampletest.Self(t), nil, func(t *testing.T, server *exampletest.Server) {
		run := func(tool exampletest.Program, input string, args ...string) string {
			host, port, _ := net.SplitHostPort(server.Addr.String())
			tool.Stdin = input
			r := tool.Run(t, append([]string{"-h", host, "-p", port}, args...)...)
			require.Zero(t, r.Status, r.Stderr)
			return r.Stdout
		}
		assert.Equal(t, "OK\n", run(cli, "a\r\n\x00b", "-x", "set", "k"))
		assert.Equal(t, "PONG\n\"a\\r\\n\\x00b\"\n(integer) 1\n(nil)\n(error) ERR unknown command 'keys'\n",
			run(cli, "ping\nget k\ndel k\nget k\nkeys *\n", "--no-raw"))
		assert.Contains(t, run(cli, strings.Repeat(array("INCR", "n"), 500), "--pipe"), "errors: 0, replies: 500")
		requests := max(testenv.Size(1600)/160, 1) * 160 // a multiple of 10 clients times a pipeline of 16
		for _, pipeline := range []string{"1", "16"} {
			report := run(benchmark, "", "-t", "ping,set,get,incr", "-n", fmt.Sprint(requests), "-c", "10", "-P", pipeline, "--csv")
			assert.Regexp(t, `(?s)"PING_INLINE".*"PING_M?BULK".*"SET".*"GET".*"INCR"`, report)
		}
		assert.Equal(t, fmt.Sprintln(2*requests), run(cli, "", "get", "counter:__rand_int__"))
	})
}
