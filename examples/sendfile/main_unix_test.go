//go:build unix

package main

import (
	"net"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
)

func TestOutOfDescriptorsEveryClientIsServedInTurn(t *testing.T) {
	t.Parallel()
	path, content := sample(t, 100_000)
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		self, shell := exampletest.Self(t), exampletest.Tool(t, "sh")
		shell.Env = self.Env
		server := shell.Start(t, "-c", `ulimit -n 24 && exec "$@"`, "sh", self.Path, "-addr", "127.0.0.1:0", "-file", path, "-engine", engine)
		addr := inetaddr.MustParse(server.Await(`listening on (\S+),`)[1])
		var clients []*net.TCPConn
		for range 40 {
			clients = append(clients, enginetest.Dial(t, addr))
		}
		server.Await("too many open files")
		before := server.CPUTime()
		time.Sleep(200 * time.Millisecond) // in which a spin would show
		assert.Less(t, server.CPUTime()-before, 100*time.Millisecond)
		for _, conn := range clients {
			expectFile(t, conn, content)
			require.NoError(t, conn.Close())
		}
		assert.LessOrEqual(t, strings.Count(server.Stop().Stderr, "too many open files"), 2)
	})
}

func TestFIFOIsRefusedWithoutWaitingForAWriter(t *testing.T) {
	t.Parallel()
	fifo := filepath.Join(t.TempDir(), "fifo")
	require.NoError(t, syscall.Mkfifo(fifo, 0o600))
	exampletest.Self(t).Refuses(t, "not a regular file", "-file", fifo)
}
