package main

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
)

func TestDefaultEngineDrainsAtCtrlC(t *testing.T) {
	t.Parallel()
	server := exampletest.Self(t).Serve(t)
	assert.Equal(t, "poll", server.Engine)
	conn := enginetest.Dial(t, server.Addr)
	require.NoError(t, conn.SetReadBuffer(64<<10))
	exampletest.Stall(t, conn, exampletest.Noise(1<<30))
	server.Signal(os.Interrupt)
	server.AwaitRefusal()
	n, err := exampletest.ReadNoise(conn)
	require.NoError(t, err)
	assert.Greater(t, n, int64(256<<10), "a full queue was owed")
	require.NoError(t, conn.Close())
	assert.Equal(t, exampletest.Result{Stdout: server.Stdout()}, server.Wait())
}
